"""The long engine's lags and tiles, and the records lined up so that its first tap is at lag 0."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tapwise.core.align.alignment import Alignment
from tapwise.core.caller import option
from tapwise.core.constants import USUAL_LAGS
from tapwise.core.numerics.arrays import Array, runs
from tapwise.core.numerics.gram import usable_rows
from tapwise.core.options import Options
from tapwise.core.records.signals import Signals, opening_level
from tapwise.errors import TapwiseError
from tapwise.lti.engines.long.settings import SETTINGS


class TilePlan(NamedTuple):
    """The fit starts with `length` of the `lags`, and expects the response at index `onset`.

    `extent` is the response's likely length, which sets the shape of the tiles. `kind` is the
    input's, as in `Survey`, except that a repeating input counts as steady.
    """

    lags: range
    length: int
    onset: int
    extent: int
    kind: str

    @property
    def frame(self) -> int:
        usual = min(SETTINGS.usual_frame, self.extent / SETTINGS.fewest_frames)
        wanted = np.clip(max(self.extent / SETTINGS.usual_frames, usual), *SETTINGS.frame_range)
        return 2 ** round(np.log2(max(wanted, self.length / SETTINGS.most_frames)))

    def frames_for(self, taps: int) -> int:
        """The tiles thin out over their last half frame, so that is not given."""
        return -(-(taps + self.frame // 2) // self.frame)


def tile_plan(alignment: Alignment, options: Options) -> TilePlan:
    survey, first, inputs = alignment.survey, alignment.first_lag, len(alignment.inputs.names)
    if (options.taps or 0) * inputs > SETTINGS.most_taps:
        raise TapwiseError(
            f"Taps times inputs is over the limit of {SETTINGS.most_taps:,}. Use fewer taps, or "
            f"decimate ({option.decimate})."
        )
    room = max(max(alignment.inputs.lengths) - max(first, 0), 1)
    most = options.taps or min(room, survey.look_ahead or room, SETTINGS.most_taps // inputs)
    span = survey.span
    onset, end = (0, USUAL_LAGS) if span is None else (span.onset - first, span.end - first)
    onset = int(np.clip(onset, 0, most - 1))
    extent = onset + max(int(SETTINGS.extent_ratio * (end - onset)), USUAL_LAGS)
    if span and survey.kind == "steady" and not options.taps:
        most = min(most, SETTINGS.most_extents * extent)
    # After a hit the whole record is the response; otherwise half is left to show the noise.
    extent = (
        most if survey.kind == "hits" else min(extent, most, max(room // (2 * inputs), end + 1, 1))
    )
    kind = "steady" if survey.period else survey.kind
    return TilePlan(range(first, first + most), options.taps or extent, onset, extent, kind)


@dataclass(frozen=True)
class RecordLayout:
    """`x` (input, time) is the input less `resting`, delayed by the first lag.

    `spans` locate the records, each after room for the taps. Beyond its ends the input is taken to
    rest. That is `assumed` until the residual refutes it; a gap within it is simply `unknown`.
    `start` is as in `Response`.
    """

    x: Array
    y: Array
    measured: Array
    unknown: Array
    assumed: Array
    spans: list[slice]
    resting: Array
    start: str

    @classmethod
    def of(
        cls, signals: Signals, output: int, first: int, room: int, at_rest: bool
    ) -> "RecordLayout":
        resting, start = _resting_input(signals, at_rest)
        ends = np.cumsum(signals.lengths + room)
        spans = list(map(slice, ends - signals.lengths, ends))
        x, y = np.zeros((len(resting), ends[-1])), np.zeros(ends[-1])
        measured, unknown, assumed = np.zeros((3, ends[-1]), bool)
        for span, begin, length in zip(spans, signals.starts, signals.lengths, strict=True):
            record = slice(begin, begin + length)
            y[span] = signals.y.values[output, record]
            measured[span] = signals.y.known[output, record]
            known = np.logical_and.reduce(signals.u.known[:, record])
            stop = min(length - int(known[::-1].argmax()), length - first)
            used = slice(min(max(-first - room, 0), stop), stop)
            placed = slice(span.start + first + used.start, span.start + first + stop)
            x[:, placed] = (signals.u.values[:, record][:, used] - resting[:, None]) * known[used]
            unknown[placed] = ~known[used]
            assumed[span.start - room : placed.start] = not at_rest
            assumed[placed.stop : span.stop] = True
        return cls(x, y, measured, unknown, assumed, spans, resting, start)

    def has_input(self, reach: int) -> Array:
        """The rows at which the last `reach` samples of input are known, or assumed."""
        return usable_rows(~self.unknown, range(reach)) if self.unknown.any() else self._everywhere

    @cached_property
    def _everywhere(self) -> Array:
        return np.ones(len(self.y), bool)

    def affordable(self, reach: int) -> int:
        """The `reach` of unknown earlier input, cut so that it costs at most half a record."""
        return min(reach, max(span.stop - span.start for span in self.spans) // 2)

    def tested(self, residual: Array, rows: Array, reach: int) -> "RecordLayout":
        """Without each assumption that leaves the first rows that rest on it badly explained.

        `residual` is in units of the noise.
        """
        layout = self
        for begin, stop in runs(self.assumed):
            first = residual[begin : stop + reach][rows[begin : stop + reach]] ** 2
            if len(first) and any(
                len(first) >= count and first[:count].mean() > excess
                for count, excess in SETTINGS.noise_excesses
            ):
                layout = layout._without(slice(begin, stop), reach)
        return layout

    def _without(self, span: slice, reach: int) -> "RecordLayout":
        unknown, assumed = self.unknown.copy(), self.assumed.copy()
        unknown[span], assumed[span] = True, False
        is_opening = span.stop < len(self.y)
        layout = replace(
            self, unknown=unknown, assumed=assumed, start="unknown" if is_opening else self.start
        )
        energy = np.sum(self.x**2, axis=0)
        # A hit comes in those rows, so without them there would be nothing to fit.
        keeps_enough = (
            energy[layout.has_input(reach)].sum() > SETTINGS.least_kept_energy * energy.sum()
        )
        return layout if keeps_enough else self


def _resting_input(signals: Signals, at_rest: bool) -> tuple[Array, str]:
    """The input's likeliest value outside the records, and what kind of start that is."""
    zero = signals.u.zero
    first_record = slice(signals.starts[0], signals.starts[0] + signals.lengths[0])
    u = signals.u.values[:, first_record][:, signals.u.known[:, first_record].all(0)]
    if at_rest or not u.size:
        return zero, "rest"
    if np.all(u[:, : SETTINGS.opening_samples].std(1) < SETTINGS.quiet_share * np.abs(u).max(1)):
        return np.array(list(map(opening_level, u))), "steady"
    return (zero, "rest") if np.all(np.abs(zero) < 0.5) else (0 * zero, "unknown")
