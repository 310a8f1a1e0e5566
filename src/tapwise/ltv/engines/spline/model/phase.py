"""A phase that all taps share, and that wanders as an oscillator's does: a random walk.

Each sample gives a reading θ of the phase, with the precision w = 2·|signal|² / noise. With Q the
precision of a walk whose steps have the variance q, the posterior's precision is W + Q. That is
tridiagonal, so the evidence for q costs time linear in the record's length.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from tapwise.core.numerics.arrays import Array


class CommonPhase(NamedTuple):
    """In radians, by sample. `correlation` is that of each sample's error with the one before.

    `price` is what it costs in log evidence, beside a fit that takes the `mean` as known.
    """

    mean: Array
    std: Array
    correlation: Array
    price: float


class RandomWalk:
    """For `readings` with these `precisions`. The walk starts anew at each of the `starts`."""

    def __init__(self, readings: Array, precisions: Array, starts: Array) -> None:
        self._readings, self._precisions = readings, precisions + 1e-9 * precisions.mean()
        self._links = np.ones(len(readings) - 1)
        self._links[starts[1:] - 1] = 0

    def likeliest_step(self) -> float:
        """The variance q. At the least, the walk moves less than all readings together resolve."""
        least = 0.1 / (self._precisions.sum() * len(self._readings))
        bounds = np.log([max(least, 1e-12 / self._precisions.mean()), 1.0])
        best = optimize.minimize_scalar(
            lambda log_step: self.cost(np.exp(log_step)), bounds=bounds, options={"xatol": 0.1}
        )
        return float(np.exp(best.x))

    def cost(self, step: float) -> float:
        """-log evidence, up to a constant."""
        mean, price, _ = self._solved(step)
        return price + self._precisions @ (self._readings - mean) ** 2 / 2

    def posterior(self, step: float) -> CommonPhase:
        mean, price, forward = self._solved(step)
        band = self._band(step)
        reverse = np.array([band[0, ::-1], np.roll(band[1, ::-1], -1)])
        backward = linalg.cholesky_banded(reverse, lower=True)[0, ::-1] ** 2
        # The pivots from both ends give the inverse's diagonal.
        std = (forward + backward - band[0]) ** -0.5
        correlation = np.append(0, -band[1, :-1] / forward[:-1] * std[1:] / std[:-1])
        return CommonPhase(mean, std, correlation.clip(max=1.0), price)

    def _band(self, step: float) -> Array:
        after = np.append(self._links, 0) / step
        return np.array([self._precisions + after + np.roll(after, 1), -after])

    def _solved(self, step: float) -> tuple[Array, float, Array]:
        """The mean, its price, and the pivots. A record's mean phase belongs to the taps."""
        factor = linalg.cholesky_banded(self._band(step), lower=True, check_finite=False)
        mean = linalg.cho_solve_banded((factor, True), self._precisions * self._readings)
        records = np.bincount(
            np.cumsum(np.append(0, 1 - self._links)).astype(int), self._precisions
        )
        occam = 2 * np.log(factor[0]).sum() + self._links.sum() * np.log(step)
        roughness = self._links @ np.diff(mean) ** 2 / step
        return mean, (occam - np.log(records).sum() + roughness) / 2, factor[0] ** 2
