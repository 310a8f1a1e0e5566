"""The prior of the subband taps: how they decay with lag, and how fast they change.

Both are smooth surfaces of logarithms. They climb the evidence by MacKay's update (1992): a
variance is multiplied by the energy of its estimates over the number of them that the data
determine. Where the data determine none, as in a tail under the noise, the surface carries on
straight, which is an exponential decay.
"""

from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from tapwise.core.numerics.arrays import Array
from tapwise.ltv.engines.subband.settings import SETTINGS
from tapwise.ltv.engines.subband.smoother import Smoothed
from tapwise.ltv.switches import Switch


class Tally(NamedTuple):
    """Pairs of the estimates' energy and their determined number, in units of the prior.

    `taps` (2, bin, tap) is an average over the knots. `steps` (2, interval, bin, tap) is of ε.
    """

    taps: Array
    steps: Array

    @classmethod
    def of(cls, posterior: Smoothed, renewal: Array) -> "Tally":
        mean, kept = posterior.mean[..., 0], np.sqrt(1 - renewal)
        variance, lagged = (part.diagonal(0, 2, 3).real for part in posterior[1:3])
        energy = np.abs(mean[1:] - kept * mean[:-1]) ** 2
        unknown = variance[1:] + kept**2 * variance[:-1] - 2 * kept * lagged
        return cls(
            np.mean([np.abs(mean) ** 2, 1 - variance], axis=1),
            np.array([energy / renewal, 1 - unknown / renewal]),
        )


@dataclass(frozen=True)
class Prior:
    """Logarithms of the taps' `power`, and of the odds that it is renewed between two knots.

    Those odds are the product of a `pace` for each interval and of a `shape`. `power` and `shape`
    are (band, input, p), and `to_bins` (bin, band) interpolates them. Each of the `switches` is an
    interval with a pace of its own.
    """

    power: Array
    shape: Array
    to_bins: Array
    knots: Array
    pace: Array
    switches: tuple[Switch, ...] = ()

    @property
    def is_switch(self) -> Array:
        """For each interval between knots, whether it holds a switch."""
        return np.isin(self.knots[:-1], [switch.start for switch in self.switches])

    def deviation(self, bins: Array | slice) -> Array:
        return np.exp(self._at(self.power, bins) / 2)

    def renewal(self, bins: Array | slice) -> Array:
        """1 - ρ² (interval, bin, tap). A switch renews all taps alike."""
        shape = ~self.is_switch[:, None, None] * self._at(self.shape, bins)
        odds = np.exp(self.pace[:, None, None] + shape)
        return (odds / (1 + odds)).clip(SETTINGS.least_renewal, 1 - SETTINGS.least_renewal)

    def on_knots(self, knots: Array, switches: tuple[Switch, ...]) -> "Prior":
        """With the same change over any stretch of time, as for a random walk.

        The change around a new switch is taken to have been that switch.
        """
        moved = replace(self, knots=knots, switches=switches)
        if len(self.knots) == 1:
            steps = np.full(len(knots) - 1, SETTINGS.first_renewal / len(knots))
        else:
            odds = np.exp(self.pace) * ~self.is_switch
            if len(switches) > len(self.switches):
                odds = np.minimum(odds, np.quantile(odds[~self.is_switch], 0.25))
            steps = np.diff(np.interp(knots, self.knots, np.cumsum([0, *odds])))
        pace = np.log(steps.clip(min=SETTINGS.least_renewal))
        pace[moved.is_switch] = (
            self.pace[self.is_switch] if len(switches) == len(self.switches) else 0
        )
        return replace(moved, pace=pace)

    def updated(self, tally: Tally, bins: Array) -> "Prior":
        """One step, from the posterior of these `bins` under this prior."""
        power = _stepped(self.power, self._by_band(tally.taps, bins), _decay_penalty(self.power))
        if len(self.knots) == 1:
            return replace(self, power=power)
        pace = self.paced(tally).pace
        # The pace takes the common part of the step, and the shape what is left.
        steps = self._by_band(tally.steps[:, ~self.is_switch].sum(1), bins).clip(min=1e-12)
        steps[1] *= steps[0].sum() / steps[1].sum()
        steps[0] *= np.exp((self.power - power) / SETTINGS.relaxation)
        shape = _stepped(self.shape, steps, _shape_penalty(self.shape.shape))
        level = np.average(shape, weights=steps[1])
        return replace(self, power=power, shape=shape - level, pace=pace + level * ~self.is_switch)

    def paced(self, tally: Tally) -> "Prior":
        """A step of the pace alone. For each sample it is smooth in time, but for switches."""
        if len(self.knots) == 1:
            return self
        lengths, count = np.log(np.diff(self.knots)), len(self.pace)
        is_joined = ~(self.is_switch[1:] | self.is_switch[:-1])
        slopes = _differences(count, 1)
        weights = SETTINGS.time_stiffness * is_joined / (1 + (slopes @ (self.pace - lengths)) ** 2)
        sums = tally.steps.sum((2, 3))
        pace = lengths + _stepped(self.pace - lengths, sums, _squared(slopes, weights))
        limits = np.log([SETTINGS.least_renewal, 1 / SETTINGS.first_renewal])
        return replace(self, pace=pace.clip(*limits))

    def _at(self, surface: Array, bins: Array | slice) -> Array:
        return self.to_bins[bins] @ surface.reshape(len(surface), -1)

    def _by_band(self, tally: Array, bins: Array) -> Array:
        return (self.to_bins[bins].T @ tally).reshape(2, *self.power.shape)


def _stepped(logs: Array, tally: Array, penalty: sparse.sparray) -> Array:
    """A Newton step on the log evidence less ½·logsᵀ·penalty·logs.

    `tally` holds the estimates' energy and their determined number, whose difference is the slope.
    """
    energy, count = tally.reshape(2, -1).clip(min=1e-9)
    log_ratio = np.log(energy / count)
    # With this curvature and no penalty, the step is MacKay's.
    curvature = count * np.divide(
        np.expm1(log_ratio), log_ratio, out=np.ones_like(count), where=log_ratio != 0
    )
    matrix = sparse.diags_array(curvature / SETTINGS.relaxation + 1e-6) + penalty
    step = spsolve(matrix.tocsc(), energy - count - penalty @ logs.ravel())
    return logs + step.reshape(logs.shape).clip(-SETTINGS.largest_step, SETTINGS.largest_step)


@cache
def _differences(count: int, order: int) -> sparse.sparray:
    matrix = sparse.eye_array(count, format="csr")
    for _ in range(order):
        matrix = matrix[1:] - matrix[:-1]
    return matrix


def _squared(operator: sparse.sparray, weights: Array | float) -> sparse.sparray:
    return operator.T @ sparse.diags_array(weights * np.ones(operator.shape[0])) @ operator


@cache
def _operator(shape: tuple[int, ...], across_bands: int, along_lags: int) -> sparse.sparray:
    """Differences of these orders, on a flattened surface (band, input, p)."""
    bands, inputs, lags = shape
    along = sparse.kron(sparse.eye_array(inputs), _differences(lags, along_lags))
    return sparse.kron(_differences(bands, across_bands), along, format="csr")


def _decay_penalty(power: Array) -> sparse.sparray:
    """The penalty on a decay's kinks. It gives way at the onset, and at any late echo."""
    kinks = np.diff(power.mean(0), 2)
    is_rising = np.arange(kinks.shape[1]) <= power.mean(0).argmax(1)[:, None]
    stiffness = SETTINGS.decay_stiffness / (1 + kinks**2 / SETTINGS.kink)
    stiffness[is_rising] *= SETTINGS.onset_stiffness
    return _squared(_shared_kinks(power.shape), stiffness.ravel()) + _band_penalty(power.shape)


@cache
def _shared_kinks(shape: tuple[int, ...]) -> sparse.sparray:
    mean = sparse.csr_array(np.full((1, shape[0]), 1 / shape[0]))
    return sparse.kron(mean, _operator((1, *shape[1:]), 0, 2), format="csr")


@cache
def _band_penalty(shape: tuple[int, ...]) -> sparse.sparray:
    """Neighbouring bands have the same kinks, decay alike, and are of roughly the same size."""
    return (
        _squared(_operator(shape, 1, 2), SETTINGS.shape_stiffness)
        + _squared(_operator(shape, 1, 1), SETTINGS.band_stiffness)
        + _squared(_operator(shape, 1, 0), SETTINGS.level_stiffness / shape[2])
    )


@cache
def _shape_penalty(shape: tuple[int, ...]) -> sparse.sparray:
    return (
        _squared(_operator(shape, 0, 1), SETTINGS.band_stiffness / shape[0])
        + _squared(_operator(shape, 1, 1), SETTINGS.shape_stiffness)
        + _squared(_operator(shape, 1, 0), SETTINGS.shape_stiffness / shape[2])
    )
