"""Lining a pair of records up: their lengths, clocks, carriers and bulk delay."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from tapwise.core.align.carrier import Carrier, find_carrier, strongest_cell
from tapwise.core.align.drift import Drift, find_drift
from tapwise.core.align.survey import Span, Survey, innovations, survey
from tapwise.core.constants import BAND_Z, SPECTRUM_ROWS, USUAL_LAGS
from tapwise.core.findings import Finding, FindingType
from tapwise.core.numerics.arrays import Array, rotation
from tapwise.core.options import Options
from tapwise.core.records.resampling import resampled
from tapwise.core.records.signals import Paired, Records, of_lengths
from tapwise.core.screen.cleaning import without_start_up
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
    "bulk-delay",
    "note",
    "The response was found far from lag 0, so it was sought from lag {first_lag} on.",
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
CARRIER_OFFSET = FindingType(
    "carrier-offset",
    "note",
    "The output's carrier is off by {offset:.6g} ± {half_width:.2g} {unit}. That was removed for "
    "the fit, and predict puts it back.",
)
PERIODIC_DELAY = FindingType(
    "delay-periodic",
    "note",
    "The input repeats every {period:,} samples, so the delay is known only up to a multiple of "
    "that. The one nearest to zero was taken.",
)


@dataclass(frozen=True)
class Alignment:
    """`inputs` and `outputs` are of equal length, on the output's clock and the input's carrier.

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
    carrier: Carrier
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
        ppm, half_width = 1e6 * self.drift.rate, 1e6 * BAND_Z * self.drift.std
        pace = "faster" if ppm > 0 else "slower"
        found = [CLOCK_DRIFT(ppm=abs(ppm), half_width=half_width, pace=pace)] if ppm else []
        rate, unit = (
            self.source.sample_rate,
            "Hz" if self.source.sample_rate else "cycles per sample",
        )
        if self.carrier.offset:
            offset, std = (rate or 1) * self.carrier.offset, (rate or 1) * self.carrier.std
            found.append(CARRIER_OFFSET(offset=offset, half_width=BAND_Z * std, unit=unit))
        if self.is_complex and self.survey.period and self.survey.span:
            found.append(PERIODIC_DELAY(period=self.survey.period))
        return self.notes + found

    def with_drift(self, drift: Drift) -> "Alignment":
        return replace(self, inputs=_on_output_clock(self.undrifted, drift), drift=drift)

    def with_first_lag(self, lag: int, was_moved: bool) -> "Alignment":
        """With the first lag that an engine chose itself, and a note if it lies far from 0."""
        notes = [
            note for note in self.notes if note.code not in (BULK_DELAY.code, OUTPUT_LEADS.code)
        ]
        if was_moved:
            notes.append((BULK_DELAY if lag >= 0 else OUTPUT_LEADS)(first_lag=lag))
        return replace(self, first_lag=lag, was_moved=was_moved, notes=notes)

    def without_leak(self, leak: Array) -> "Alignment":
        """With so much more of each output taken for the receiver's own level."""
        offset = self.carrier.offset
        arrays = [y - np.outer(rotation(-offset, len(y)), leak) for y in self.outputs.arrays]
        carrier = replace(self.carrier, leak=self.carrier.leak + leak)
        return replace(self, outputs=replace(self.outputs, arrays=arrays), carrier=carrier)

    def shortened(self, lengths: list[int]) -> "Alignment":
        sides = (self.undrifted, self.inputs, self.outputs)
        undrifted, inputs, outputs = (of_lengths(side, lengths) for side in sides)
        return replace(self, undrifted=undrifted, inputs=inputs, outputs=outputs)


def align(paired: Paired, options: Options, taps: int | None, least_slip: float = 0) -> Alignment:
    """Records come back as long as the longer of each pair, with NaN after the shorter.

    `taps` is the longest response that may be fitted, if there is a limit. A drift is left in
    if it adds up to less than `least_slip` samples over the record.
    """
    notes = _length_notes(paired.inputs, paired.outputs, options.trim)
    lengths = list(map(max, paired.inputs.lengths, paired.outputs.lengths))
    inputs, outputs = of_lengths(paired.inputs, lengths), of_lengths(paired.outputs, lengths)
    found, drift, carrier = _surveyed(inputs, outputs, least_slip if options.drift else np.inf)
    carrier = carrier if options.offset else replace(carrier, leak=0.0)
    outputs = replace(outputs, arrays=list(map(carrier.removed, outputs.arrays)))
    is_radio = np.iscomplexobj(outputs.arrays[0])
    if found.span and is_radio:
        outputs, silent = without_start_up(inputs, outputs, found.span.peak)
        notes += silent
    moved = None if options.first_lag is not None else _first_lag(found, taps, is_radio)
    if moved is not None:
        notes.append((BULK_DELAY if moved >= 0 else OUTPUT_LEADS)(first_lag=moved))
    on_clock, first_lag = _on_output_clock(inputs, drift), options.first_lag or moved or 0
    was_moved = moved is not None
    return Alignment(
        paired, inputs, on_clock, outputs, found, first_lag, was_moved, drift, carrier, notes
    )


def _length_notes(inputs: Records, outputs: Records, trim: bool) -> list[Finding]:
    notes = []
    for number, (left, right) in enumerate(zip(inputs.lengths, outputs.lengths, strict=True), 1):
        where = f" in record {number}" if len(inputs.arrays) > 1 else ""
        if left != right and not trim:
            raise TapwiseError(
                f"The input has {left:,} samples and the output has {right:,}{where}. Trim them to "
                "the same length, over the same times."
            )
        if left != right:
            notes.append(UNEQUAL_LENGTHS(input_length=left, output_length=right, where=where))
    return notes


def _surveyed(
    inputs: Records, outputs: Records, least_slip: float
) -> tuple[Survey, Drift, Carrier]:
    """The survey, the clock drift and the carrier, all from the longest record."""
    longest = int(np.argmax(inputs.lengths))
    u, y = inputs.arrays[longest], outputs.arrays[longest]
    if len(u) < SPECTRUM_ROWS or np.isnan(u).all(0).any():
        return Survey(None), Drift(), Carrier()
    log.info("looking for the response")
    u = u[:, :MOST_CHANNELS_SURVEYED].astype(np.result_type(u, y), copy=False)
    white_u = innovations(u)
    white_y = innovations(y[:, :MOST_CHANNELS_SURVEYED].astype(u.dtype, copy=False))
    found, shift = _shifted_survey(u, white_u, white_y, has_carrier=np.iscomplexobj(y))
    drift, is_brief = Drift(), found.kind == "hits" or found.is_one_sweep
    if least_slip < np.inf and found.hint is not None and not is_brief:
        drift = find_drift(white_u[0], _turned_back(white_y[0], shift), found.hint)
        drift = drift if abs(drift.rate) * len(u) > least_slip else Drift()
    if drift.rate:
        u = resampled(u, 1 / (1 + drift.rate), len(u))
        white_u = innovations(u)
        found, shift = _shifted_survey(u, white_u, white_y, has_carrier=np.iscomplexobj(y))
    if shift is None or found.kind in ("hits", "steps"):
        return found, drift, Carrier()
    return found, drift, find_carrier(u, y, (white_u[0], white_y[0]), found, shift)


def _shifted_survey(
    u: Array, white_u: Array, white_y: Array, *, has_carrier: bool
) -> tuple[Survey, float | None]:
    """The survey at the strongest path's frequency shift; and that shift, if there is one."""
    cell = strongest_cell(white_u[0], white_y[0]) if has_carrier else None
    found = survey(u, white_u, _turned_back(white_y, cell.shift if cell else None))
    if found.kind == "steady" and cell and not found.span:  # fast fading blurs the survey's peak
        found = replace(found, span=Span(cell.lag, cell.lag, cell.lag), hint=cell.lag)
    return found, cell.shift if cell else None


def _turned_back(white: Array, shift: float | None) -> Array:
    return white * rotation(-shift, white.shape[-1]).astype(white.dtype) if shift else white


def _on_output_clock(inputs: Records, drift: Drift) -> Records:
    if not drift.rate:
        return inputs
    step = 1 / (1 + drift.rate)
    arrays = [resampled(table, step, len(table), guard_end=True) for table in inputs.arrays]
    return replace(inputs, arrays=arrays)


def _first_lag(found: Survey, taps: int | None, is_radio: bool) -> int | None:
    """Where the lags should start, or None if lags from 0 do."""
    if found.span is None:
        return None
    onset, peak, end = found.span
    if not (_is_out_of_reach(found, found.span, taps) or (is_radio and peak < 0)):
        return None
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
