"""Lining a pair of records up: their lengths, clocks and bulk delay. `fit` and `track` share it."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from tapwise.core.align.drift import Drift, find_drift
from tapwise.core.align.survey import Span, Survey, innovations, survey
from tapwise.core.constants import SPECTRUM_ROWS, USUAL_LAGS
from tapwise.core.findings import Finding, FindingType
from tapwise.core.options import Options
from tapwise.core.records.resampling import resampled
from tapwise.core.records.signals import Paired, Records, of_lengths
from tapwise.errors import TapwiseError

log = logging.getLogger(__name__)
MOST_CHANNELS_SURVEYED = 16
EARLIEST_FEEDBACK = -16  # a controller's answer shows at later lags than this
MARGIN = 32  # lags before the onset, for the ringing of a converter's filter
UNEQUAL_LENGTHS = FindingType(
    "unequal-lengths",
    "note",
    "The input has {input_length:,} samples and the output has {output_length:,}{where}. These "
    "unequal lengths were used from their common start.",
)
BULK_DELAY = FindingType(
    "bulk-delay", "note", "The response was found far from lag 0, so the lags start at {first_lag}."
)
OUTPUT_LEADS = FindingType(
    "output-leads",
    "note",
    BULK_DELAY.message
    + " The output leads the input: it was started late, or the two are swapped.",
)
CLOCK_DRIFT = FindingType(
    "clock-drift",
    "note",
    "The output's clock runs {ppm:.5g} ± {half_width:.2g} ppm {pace} than the input's. The input "
    "was resampled to match, as it is in predict.",
)


@dataclass(frozen=True)
class Alignment:
    """`inputs` and `outputs` are of equal length, and on the output's clock.

    `source` holds the records as they were given. If the first lag `was_moved` to the response,
    lags from `earliest_lag` on should be checked for a part that it misses.
    """

    source: Paired
    undrifted: Records
    inputs: Records
    outputs: Records
    survey: Survey
    first_lag: int
    was_moved: bool
    drift: Drift
    notes: list[Finding]

    @property
    def is_complex(self) -> bool:
        return any(map(np.iscomplexobj, self.inputs.arrays + self.outputs.arrays))

    @property
    def earliest_lag(self) -> int:
        if not self.was_moved or self.survey.span is None:
            return self.first_lag
        earliest = self.survey.span.peak - self.survey.look_back
        return min(self.first_lag, max(earliest, min(self.first_lag, 0)))

    @property
    def findings(self) -> list[Finding]:
        ppm, half_width = 1e6 * self.drift.rate, 1.96e6 * self.drift.std
        pace = "faster" if ppm > 0 else "slower"
        return self.notes + [CLOCK_DRIFT(ppm=abs(ppm), half_width=half_width, pace=pace)] * bool(
            ppm
        )

    def with_drift(self, drift: Drift) -> "Alignment":
        return replace(self, inputs=_on_output_clock(self.undrifted, drift), drift=drift)

    def shortened(self, lengths: list[int]) -> "Alignment":
        sides = (self.undrifted, self.inputs, self.outputs)
        undrifted, inputs, outputs = (of_lengths(side, lengths) for side in sides)
        return replace(self, undrifted=undrifted, inputs=inputs, outputs=outputs)


def align(paired: Paired, options: Options, taps: int | None) -> Alignment:
    """Records come back as long as the longer of each pair, with NaN after the shorter.

    `taps` is the longest response that may be fitted, if there is a limit.
    """
    notes = _length_notes(paired.inputs, paired.outputs, options.trim)
    lengths = list(map(max, paired.inputs.lengths, paired.outputs.lengths))
    inputs, outputs = of_lengths(paired.inputs, lengths), of_lengths(paired.outputs, lengths)
    found, drift = _surveyed(inputs, outputs, options.drift)
    moved = None if options.first_lag is not None else _first_lag(found, taps)
    if moved is not None:
        notes.append((BULK_DELAY if moved >= 0 else OUTPUT_LEADS)(first_lag=moved))
    on_clock, first_lag = _on_output_clock(inputs, drift), options.first_lag or moved or 0
    was_moved = moved is not None
    return Alignment(paired, inputs, on_clock, outputs, found, first_lag, was_moved, drift, notes)


def _length_notes(inputs: Records, outputs: Records, trim: bool) -> list[Finding]:
    notes = []
    for number, (left, right) in enumerate(zip(inputs.lengths, outputs.lengths, strict=True), 1):
        where = f" in record {number}" * (len(inputs.arrays) > 1)
        if left != right and not trim:
            raise TapwiseError(
                f"The input has {left:,} samples and the output has {right:,}{where}. Trim them to "
                "the same length, over the same times."
            )
        if left != right:
            notes.append(UNEQUAL_LENGTHS(input_length=left, output_length=right, where=where))
    return notes


def _surveyed(inputs: Records, outputs: Records, seek_drift: bool) -> tuple[Survey, Drift]:
    """From the longest record."""
    longest = int(np.argmax(inputs.lengths))
    u, y = inputs.arrays[longest], outputs.arrays[longest][:, :MOST_CHANNELS_SURVEYED]
    if len(u) < SPECTRUM_ROWS or np.isnan(u).all(0).any():
        return Survey(None), Drift()
    log.info("looking for the response")
    is_complex = np.iscomplexobj(u) or np.iscomplexobj(y)
    if is_complex:  # a tap of any phase shows in one of the output's parts
        u, y = u.real, np.hstack([y.real, y.imag])
    u = u[:, :MOST_CHANNELS_SURVEYED]
    white_u, white_y = innovations(u), innovations(y)
    found = survey(u, white_u, white_y)
    if not seek_drift or is_complex or found.hint is None:
        return found, Drift()
    if found.kind == "hits" or found.is_one_sweep:
        return found, Drift()
    drift = find_drift(white_u[0], white_y[0], found.hint)
    if drift.rate:
        u = resampled(u, 1 / (1 + drift.rate), len(u))
        found = survey(u, innovations(u), white_y)
    return found, drift


def _on_output_clock(inputs: Records, drift: Drift) -> Records:
    if not drift.rate:
        return inputs
    step = 1 / (1 + drift.rate)
    arrays = [resampled(table, step, len(table), guard_end=True) for table in inputs.arrays]
    return replace(inputs, arrays=arrays)


def _first_lag(found: Survey, taps: int | None) -> int | None:
    """Where the lags should start, or None if lags from 0 do."""
    if found.span is None or not _is_out_of_reach(found, found.span, taps):
        return None
    onset, peak, end = found.span
    if taps is None:
        return onset - MARGIN * (1 + 3 * (end - onset > USUAL_LAGS))
    # Too few taps for the whole response are better spent on its peak.
    return max(onset - min(4 * MARGIN, taps // 8), peak - taps // 2)


def _is_out_of_reach(found: Survey, span: Span, taps: int | None) -> bool:
    is_long = span.end - span.onset > USUAL_LAGS
    if span.peak < (0 if is_long else EARLIEST_FEEDBACK):
        return span.end < EARLIEST_FEEDBACK or is_long
    if taps is not None and taps <= USUAL_LAGS:
        return span.onset >= taps or (span.peak >= taps and span.onset > MARGIN)
    if found.kind == "sweep" and is_long and span.peak > 2 * found.look_back:
        return True  # lags from 0 would hold the harmonics
    if taps is not None:
        return span.end >= taps and span.onset > taps // 3
    return span.onset > (USUAL_LAGS if is_long else USUAL_LAGS * 2 // 3)
