"""Leaving out bad samples before a model is trusted. `fit` and `track` share this.

A suspect is judged by the model: a real hit moves the output, and a spike in the input does not.
So the estimator runs once on a clean record, and again for each kind of fault that is suspected.
"""

import logging
from collections.abc import Callable
from dataclasses import replace
from typing import Generic, Protocol, Self, TypeVar

import numpy as np
from scipy import ndimage

from tapwise.core import outliers
from tapwise.core.arrays import Array, runs
from tapwise.core.signals import Records
from tapwise.errors import TapwiseError

log = logging.getLogger(__name__)
CLEAR_LEAD = 3.0  # in log evidence
SIZE_CLASSES, CLASS_RATIO = 3, 3.0
ROWS_AFTER_EVENT = 32
SPIKE_ROUNDS, MOST_SPIKE_SHARE = 3, 0.05
LEAST_NOISE = 1e-3  # of the output's spread
CLIPPING_MARGIN = 3.0  # in standard deviations of the noise
HELD_SHARE = 0.8
MOST_ROWS_NAMED = 6


class Fitted(Protocol):
    def outscores(self, other: Self) -> bool:
        """Whether its evidence for the outputs is clearly the greater."""

    @property
    def simulated(self) -> Array:
        """(time, output) in the user's units, with the records end to end; NaN where unknown."""


F = TypeVar("F", bound=Fitted)


class Screening(Generic[F]):
    """`fitted` is `estimate` of the clean `records`. `warnings` and `notes` say what was done."""

    def __init__(
        self, inputs: Records, outputs: Records, estimate: Callable[[Records, Records], F]
    ) -> None:
        self._inputs, self._outputs, self.estimate = inputs, outputs, estimate
        self._starts = np.cumsum([0, *inputs.lengths])
        self._u, self._y = np.concatenate(inputs.arrays), np.concatenate(outputs.arrays)
        self.warnings: list[str] = []
        self.notes: list[str] = []

        self._drop_sentinels()
        self._bridge_held_inputs()
        suspects = self._by_channel(self._u, lambda own: outliers.far_values(own, local=True))
        self._after_events = self._rows_after_events()
        self._spikes = self._by_channel(self._y, outliers.far_values) & ~self._after_events[:, None]
        self.fitted = self._fit(self._u, self._y)
        self._silence_input()
        self._judge_input_suspects(suspects)
        for output in range(self._y.shape[1]):
            self._drop_clipped(output)
        self._judge_output_spikes()

    @property
    def records(self) -> tuple[Records, Records]:
        return self._as_records(self._u, self._y)

    def _as_records(self, u: Array, y: Array) -> tuple[Records, Records]:
        y = np.where(self._spikes, np.nan, y) if self._spikes.any() else y
        return (
            replace(self._inputs, arrays=np.split(u, self._starts[1:-1])),
            replace(self._outputs, arrays=np.split(y, self._starts[1:-1])),
        )

    def _fit(self, u: Array, y: Array) -> F:
        return self.estimate(*self._as_records(u, y))

    def _try(self, u: Array, y: Array) -> F | None:
        try:
            return self._fit(u, y)
        except TapwiseError:  # too little is left, so the suspects were the test itself
            return None

    def _by_channel(self, table: Array, find: Callable[[Array], Array]) -> Array:
        """`find` on each channel of each record."""
        records = np.split(table, self._starts[1:-1])
        return np.concatenate([np.column_stack(list(map(find, own.T))) for own in records])

    def _report(self, mask: Array, role: str, what: str, cure: str) -> None:
        names = (self._inputs if role == "input" else self._outputs).names
        for name, rows in zip(names, map(np.flatnonzero, mask.T), strict=True):
            if len(rows):
                where = self._name_rows(rows)
                self.warnings.append(f"The {role} {name!r} has {what} at {where}. {cure}")

    def _name_rows(self, rows: Array) -> str:
        records = np.searchsorted(self._starts, rows, "right") - 1
        names = [
            f"{row - self._starts[record] + 1}"
            + f" of record {record + 1}" * (len(self._starts) > 2)
            for row, record in zip(rows[:MOST_ROWS_NAMED], records, strict=False)
        ]
        more = f" and {len(rows) - len(names):,} more" * (len(rows) > len(names))
        return f"row{'s' * (len(rows) > 1)} {', '.join(names)}{more} (counting from 1)"

    def _drop_sentinels(self) -> None:
        masks = [
            np.column_stack(list(map(outliers.sentinels, own.T))) for own in (self._u, self._y)
        ]
        # A logger's other codes show themselves by standing in an input and an output at once.
        same = self._u[:, :1] == self._y[:, :1]
        if 0 < same.sum() < outliers.ORDINARY_SHARE * len(same):
            same &= self._by_channel(self._u[:, :1], outliers.far_values)
            masks = [
                mask | same & (own == self._u[:, :1])
                for mask, own in zip(masks, (self._u, self._y), strict=True)
            ]
        for table, mask, role in zip((self._u, self._y), masks, ("input", "output"), strict=True):
            what = f"a logger's code for no reading ({table[mask][0].real:g})" if mask.any() else ""
            self._report(mask, role, what, "It was left out; mark such values as gaps (NaN).")
            table[mask] = np.nan

    def _bridge_held_inputs(self) -> None:
        """Fill a gap in an input that moves in steps, if no step could have come and gone in it."""
        for record in np.split(self._u, self._starts[1:-1]):
            for channel in np.flatnonzero(np.isnan(record).any(0)):
                _bridge(record[:, channel])

    def _rows_after_events(self) -> Array:
        """Just after a rare jump of an input, a spike in the output may well be its response."""
        jumps = np.nan_to_num(np.abs(np.diff(self._u, axis=0, prepend=self._u[:1])))
        usual = np.quantile(jumps, 1 - outliers.ORDINARY_SHARE, axis=0)
        events = np.any(jumps > 3 * usual, axis=1)
        if not usual.any() and np.all(np.mean(self._u == np.nanmedian(self._u.real, 0), 0) > 0.98):
            return np.ones(len(events), bool) & (events.sum() > 1)  # a bare impulse
        return np.convolve(events, np.ones(ROWS_AFTER_EVENT, bool))[: len(events)]

    def _judge_input_suspects(self, suspects: Array) -> None:
        """The largest first, since those decide the fit."""
        if not suspects.any():
            return
        smoothed = _interpolated(np.where(suspects, np.nan, self._u), suspects)
        sizes = np.where(suspects, np.abs(self._u - smoothed), 0) / np.nanstd(smoothed, 0).clip(
            1e-300
        )
        false, u, fitted = np.zeros_like(suspects), self._u, self.fitted
        for _ in range(SIZE_CLASSES):
            tried = ~false & (sizes > sizes[~false].max() / CLASS_RATIO)
            if not tried.any():
                break
            log.info("testing spikes in the input")
            trial = self._try(np.where(tried, smoothed, u), self._y)
            if trial is None or not trial.outscores(fitted):
                break
            false, u, fitted = false | tried, np.where(tried, smoothed, u), trial
        if false.any():
            self._u[false] = np.nan
            self._bridge_held_inputs()
            self.fitted = self._fit(self._u, self._y)
            what = "a spike that the output does not follow"
            self._report(false, "input", what, "It was left out; check the sensor.")

    def _silence_input(self) -> None:
        """Between hits or steps a measured input shows noise, which the plant never felt."""
        if np.iscomplexobj(self._u):
            return
        u = self._by_channel(self._u, outliers.without_trembling)
        if np.array_equal(u, self._u, equal_nan=True):
            return
        log.info("testing the input's small movements")
        trial = self._try(u, self._y)
        if trial is not None and trial.outscores(self.fitted):
            self._u, self.fitted = u, trial
            self.notes.append(
                "The input's small movements are its sensor's noise, and were smoothed away."
            )

    def _drop_clipped(self, output: int) -> None:
        y = np.where(self._spikes, np.nan, self._y)[:, output]
        piles = {sign: outliers.piled_at_limit(y, sign) for sign in (-1, 1)}
        piled = piles[-1] | piles[1]
        if not piled.any():
            return
        error = np.abs(y - self.fitted.simulated[:, output])
        if np.sqrt(np.nanmean(error**2)) < _resolution(y[~np.isnan(y)]) / 2:
            return  # the sensor's steps alone explain it
        log.info("testing for clipping")
        trial = self._try(self._u, self._without(piled, output))
        if trial is None:
            return
        simulated = trial.simulated[:, output].real
        noise = float(np.sqrt(np.nanmean((y - simulated)[~piled] ** 2)))
        limits = {
            sign: y[pile][0]
            for sign, pile in piles.items()
            if _is_clipped(y, simulated, pile, sign, noise)
        }
        if not limits:
            return
        for sign, limit in list(limits.items()):  # a range is often the same on both sides
            if np.nanmax(-sign * y) == sign * limit:
                limits[-sign], piles[-sign] = -limit, y == -limit
        clipped = np.any([piles[sign] for sign in limits], axis=0)
        # Leaving out only what clipped would keep the noise of one sign, and bias the fit.
        near = [
            sign * (simulated - limit) > -CLIPPING_MARGIN * noise for sign, limit in limits.items()
        ]
        wider = clipped | np.any(near, axis=0)
        self._y = self._without(
            wider if wider.sum() < (1 + clipped.mean()) * len(y) / 2 else clipped, output
        )
        self.fitted = self._fit(self._u, self._y)
        self.warnings.append(
            f"The output {self._outputs.names[output]!r} is clipped at "
            f"{' and '.join(f'{limit:g}' for limit in limits.values())} in {clipped.mean():.1%} of "
            "its samples, which were left out. Widen the sensor's range, or use a smaller input."
        )

    def _without(self, rows: Array, output: int) -> Array:
        y = self._y.copy()
        y[rows, output] = np.nan
        return y

    def _judge_output_spikes(self) -> None:
        for _ in range(SPIKE_ROUNDS):
            found = np.column_stack(list(map(self._spikes_of, range(self._y.shape[1]))))
            if np.array_equal(found, self._spikes) or found.mean() > MOST_SPIKE_SHARE:
                break
            log.info("fitting without spikes")
            self._spikes = found
            self.fitted = self._fit(self._u, self._y)
        self._report(self._spikes, "output", "a spike", "It was left out; check the sensor.")

    def _spikes_of(self, output: int) -> Array:
        y, simulated = self._y[:, output], self.fitted.simulated[:, output]
        ordinary = y[~self._spikes[:, output] & ~np.isnan(y)]
        # A reading that flickers by the sensor's step is no spike.
        least = max(
            LEAST_NOISE * np.std(simulated[~np.isnan(simulated)]), _resolution(ordinary) / 2
        )
        residual = y - simulated
        found = self._by_channel(residual[:, None], lambda own: outliers.spikes(own, least))[:, 0]
        if found.any():  # where the response leaps, a small misfit is the model's, not the sensor's
            leaps = np.nan_to_num(np.abs(np.diff(simulated, prepend=simulated[0])))
            is_small = np.abs(residual) < ndimage.maximum_filter1d(leaps, outliers.WINDOW) / 4
            found &= ~(self._after_events & is_small)
        is_stuck_far = self._spikes[:, output] & ~(np.abs(residual) < np.ptp(ordinary.real) / 2)
        return found | is_stuck_far


def _resolution(values: Array) -> float:
    """The usual distance between neighbouring readings."""
    return float(np.median(np.diff(np.unique(values.real))))


def _is_clipped(y: Array, simulated: Array, pile: Array, sign: int, noise: float) -> bool:
    """Whether noise would have scattered the `pile`, or the model goes clearly beyond it."""
    beyond = sign * (simulated - y)[pile & ~np.isnan(simulated)]
    if not len(beyond):
        return False
    resolution, least = _resolution(y[~np.isnan(y)]), LEAST_NOISE * np.nanstd(y)
    if noise > max(resolution, least):
        return bool(np.quantile(beyond, 0.75) > -noise)
    return bool(np.quantile(beyond, 0.75) > max(3 * noise, 1.5 * resolution, 10 * least))


def _interpolated(table: Array, wanted: Array) -> Array:
    times = np.arange(len(table))
    for values, rows in zip(table.T, wanted.T, strict=True):
        known = ~np.isnan(values)
        values[rows] = np.interp(times[rows], times[known], values[known])
    return table


def _bridge(u: Array) -> None:
    missing = np.isnan(u)
    present = u[~missing]
    if len(present) < 2 or np.mean(present[1:] == present[:-1]) < HELD_SHARE:
        return
    shortest_hold = np.diff(np.flatnonzero(present[1:] != present[:-1])).min(initial=len(u) // 20)
    for start, stop in runs(missing):
        if start > 0 and stop < len(u) and u[start - 1] == u[stop] and stop - start < shortest_hold:
            u[start:stop] = u[stop]
