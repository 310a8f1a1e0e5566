"""Leaving out bad samples before a model is trusted.

The model judges each suspect sample: a real hit moves the output, and an input's spike does not.
So the estimator runs once on a clean record, and again for each kind of fault that is suspected.
"""

import logging
from collections.abc import Callable
from functools import partial
from typing import Generic, Protocol, Self, TypeVar

import numpy as np
from scipy import ndimage

from tapwise.core.constants import (
    CLEAR_Z,
    MOST_REFITS,
    NEGLIGIBLE_NOISE,
    RARE_SHARE,
    STRONG_EVIDENCE,
)
from tapwise.core.findings import FindingType
from tapwise.core.numerics.arrays import Array
from tapwise.core.records import gaps
from tapwise.core.records.signals import Records, require_data
from tapwise.core.screen import outliers, sensor
from tapwise.core.screen.cleaning import INPUT_DENOISED, Tables
from tapwise.core.screen.sensor import resolution
from tapwise.errors import TapwiseError

log = logging.getLogger(__name__)
ROWS_AFTER_EVENT, HIT_SHARE = 32, 0.002
MOST_SPIKE_SHARE = 0.05
# In log evidence. A sample is a spike only if the response to it is clearly absent from the output.
CONTRADICTED = CLEAR_Z**2 / 2
OUTPUT_SPIKE = FindingType(
    "output-spike",
    "warning",
    "The output {channel!r} has a spike at {rows}.",
    "It was left out; check the sensor.",
)
OUTPUT_CLIPPED = FindingType(
    "output-clipped",
    "warning",
    "The output {channel!r} is clipped at {limits} in {share:.1%} of its samples, which were left "
    "out.",
    "Widen the sensor's range, or use a smaller input.",
)


class Screenable(Protocol):
    @property
    def weights_samples(self) -> bool:
        """Whether it gives a spike little weight by itself, so that a refit would gain nothing."""

    def rules_out(self, inputs: Records) -> bool:
        """Whether it can tell without a refit that these `inputs` explain the outputs worse."""

    def outscores(self, other: Self, margin: float) -> bool:
        """Whether its log evidence for the outputs is the greater by this `margin`."""

    @property
    def simulated(self) -> Array:
        """(time, output) in the user's units, with the records end to end; NaN where unknown."""

    @property
    def scatter(self) -> Array:
        """The noise's relative size, which broadcasts against `simulated`."""


F = TypeVar("F", bound=Screenable)


class Screening(Tables, Generic[F]):
    """`fitted` is `estimate` of the clean `records`. `findings` say what was left out."""

    def __init__(
        self, inputs: Records, outputs: Records, estimate: Callable[[Records, Records], F]
    ) -> None:
        super().__init__(inputs, outputs)
        require_data(inputs, "input")
        require_data(outputs, "output")
        self.estimate = estimate
        self.u = self.by_channel(self.u, gaps.bridged)
        self._after_events = self._rows_after_events()
        self._spikes = self.by_channel(self.y, outliers.far_values) & ~self._after_events[:, None]
        self.fitted = self._fit(self.u, self.y)
        self._judge_input()
        for output in range(self.y.shape[1]):
            self._drop_clipped(output)
        if self.fitted.weights_samples:
            self._name_output_spikes()
        else:
            self._judge_output_spikes()

    @property
    def records(self) -> tuple[Records, Records]:
        return self.as_records(self.u, self.y)

    def as_records(self, u: Array, y: Array) -> tuple[Records, Records]:
        return super().as_records(u, np.where(self._spikes, np.nan, y) if self._spikes.any() else y)

    def _fit(self, u: Array, y: Array) -> F:
        return self.estimate(*self.as_records(u, y))

    def _try(self, u: Array, y: Array) -> F | None:
        try:
            return self._fit(u, y)
        except TapwiseError:  # too little is left, so the suspects were the test itself
            return None

    def _rows_after_events(self) -> Array:
        """Just after a rare jump of an input, a spike in the output may well be its response."""
        jumps = np.nan_to_num(np.abs(np.diff(self.u, axis=0, prepend=self.u[:1])))
        usual = np.quantile(jumps, 1 - RARE_SHARE, axis=0)
        events = np.any(jumps > 3 * usual, axis=1)
        resting = np.mean(self.u == np.median(np.nan_to_num(self.u.real), axis=0))
        is_impulse = events.sum() > 1 or events[:2].any()
        if is_impulse and resting > 1 - RARE_SHARE:
            return np.ones(len(events), bool)  # a bare impulse's echo may come at any time
        size = np.nan_to_num(np.abs(self.u - np.nanmedian(self.u, axis=0)))
        if 1 < events.sum() < ROWS_AFTER_EVENT and np.mean(size > size.max() / 10) < HIT_SHARE:
            return np.logical_or.accumulate(events)  # a structure rings long after a hit
        return np.convolve(events, np.ones(ROWS_AFTER_EVENT, bool))[: len(events)]

    def _judge_input(self) -> None:
        """What ARX left in doubt, as it does after a long dead time."""
        if (spikes := self.input_spikes(partial(self._is_better, margin=CONTRADICTED))).any():
            self.drop_from_input(spikes)
            self.fitted = self._fit(self.u, self.y)
        if (u := self.denoised_input()) is not None and self._is_better(self.u, u):
            self.u = u
            self.findings.append(INPUT_DENOISED())

    def _is_better(self, u: Array, other_u: Array, margin: float = STRONG_EVIDENCE) -> bool:
        """Whether `other_u` explains the outputs better than `u`. If so, its fit is kept."""
        if self.arx_verdict(u, other_u) is False:
            return False
        if self.fitted.rules_out(self.as_records(other_u, self.y)[0]):
            return False
        log.info("testing suspect samples of the input")
        trial = self._try(other_u, self.y)
        if trial is None or not trial.outscores(self.fitted, margin):
            return False
        self.fitted = trial
        return True

    def _drop_clipped(self, output: int) -> None:
        y = np.where(self._spikes, np.nan, self.y)[:, output]
        piles = {sign: sensor.piled_at_limit(y, sign) for sign in (-1, 1)}
        piled = piles[-1] | piles[1]
        if not piled.any():
            return
        squares = np.abs(y - self.fitted.simulated[:, output]) ** 2
        if np.sqrt(np.nanmean(squares)) < resolution(y) / 2:
            return  # the sensor's steps alone explain it
        log.info("testing for clipping")
        trial = self._try(self.u, self._without(piled, output))
        if trial is None:
            return
        limits, rows = sensor.clipped_rows(y, trial.simulated[:, output].real, piles)
        if not limits:
            return
        without = self._without(rows, output)
        self.y, self.fitted = without, self._try(self.u, without) or trial
        name, listed = self.outputs.names[output], " and ".join(f"{limit:g}" for limit in limits)
        values = {"lowest": limits[0], "highest": limits[-1], "share": np.isin(y, limits).mean()}
        self.findings.append(OUTPUT_CLIPPED(name, limits=listed, **values))

    def _without(self, rows: Array, output: int) -> Array:
        y = self.y.copy()
        y[rows, output] = np.nan
        return y

    def _name_output_spikes(self) -> None:
        """The suspects stay left out, and those that stand alone in the residual are reported."""
        if self._spikes.any():
            residual = self.y - np.nan_to_num(self.fitted.simulated)
            self.report(OUTPUT_SPIKE, outliers.standing_alone(residual, self._spikes), self.outputs)

    def _judge_output_spikes(self) -> None:
        fits = {self._spikes.tobytes(): self.fitted}  # a suspect may be cleared again
        for _ in range(MOST_REFITS):
            found = np.column_stack(list(map(self._spikes_of, range(self.y.shape[1]))))
            if np.array_equal(found, self._spikes) or found.mean() > MOST_SPIKE_SHARE:
                break
            log.info("fitting without spikes")
            self._spikes, key = found, found.tobytes()
            if key in fits:
                self.fitted = fits[key]
                break
            self.fitted = fits[key] = self._fit(self.u, self.y)
        self.report(OUTPUT_SPIKE, self._spikes, self.outputs)

    def _spikes_of(self, output: int) -> Array:
        y, simulated = self.y[:, output], self.fitted.simulated[:, output]
        ordinary = y[~self._spikes[:, output] & ~np.isnan(y)]
        # A reading that flickers by the sensor's step is no spike.
        least = max(NEGLIGIBLE_NOISE * np.nanstd(simulated), resolution(ordinary) / 2)
        residual = y - simulated
        scaled = residual[:, None] / self.fitted.scatter[:, [output]]
        found = self.by_channel(scaled, lambda channel: outliers.spikes(channel, least))[:, 0]
        if found.any():  # where the response leaps, a small misfit is the model's, not the sensor's
            leaps = np.nan_to_num(np.abs(np.diff(simulated, prepend=simulated[0])))
            is_small = np.abs(residual) < ndimage.maximum_filter1d(leaps, outliers.WINDOW) / 4
            found &= ~(self._after_events & is_small) & ~outliers.distortion(residual, simulated)
        sizes = np.abs(residual) / self.fitted.scatter[:, output].clip(min=1)
        is_stuck_far = self._spikes[:, output] & ~(sizes < np.ptp(ordinary.real) / 2)
        return found | is_stuck_far
