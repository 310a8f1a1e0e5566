"""How the noise's power depends on its direction, and the prior on that.

Relative to the mean, waves that travel towards θ have the power 1 + 2 Σₘ (aₘ cos mθ + bₘ sin mθ).
Each harmonic aₘ or bₘ is piecewise linear in log frequency. The unknowns are its values at the
knots, one harmonic after another.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.special import j0, j1

from tapwise.ambient.model.coherency import Coherency
from tapwise.ambient.model.smooth_curves import spline
from tapwise.core.numerics.arrays import Array

KNOTS_PER_OCTAVE = 2
# Power cannot be negative. Where the harmonics make it so, that is a residual of this spread.
NEGATIVE_POWER_SPREAD, DIRECTIONS = 0.1, 48
STRAIGHT, NARROW = 1e-3, 0.1  # radians, and the width of a line over its length
ORDERS = 12
STEP = 0.01
LARGEST_ARGUMENT = 2048.0
ANGLES = 128


class Unevenness(NamedTuple):
    """Harmonic m has the spread `spread`/√m, which fades beyond the order `reach`.

    It changes over about `octaves` of frequency.
    """

    spread: float
    reach: float
    octaves: float


class Harmonics:
    """Angles count from `axis`, the longest pair's azimuth, so that a line needs no sines."""

    def __init__(self, coherency: Coherency) -> None:
        self.axis = float(coherency.azimuth[coherency.distance.argmax()])
        aside = np.abs(np.sin(coherency.azimuth - self.axis))
        self._has_sines = aside.max() > STRAIGHT
        self.is_line = bool((aside * coherency.distance).max() < NARROW * coherency.distance.max())
        self.orders = np.tile(np.arange(1, ORDERS + 1), 2 if self._has_sines else 1)
        self.spline = spline(np.log(coherency.frequency), KNOTS_PER_OCTAVE, degree=1)
        self.basis = self.spline(np.log(coherency.frequency))
        self.knots = self.basis.shape[1]
        self._powers = 2 * self.waves(self.axis + 2 * np.pi * np.arange(DIRECTIONS) / DIRECTIONS)
        self._power_spread = NEGATIVE_POWER_SPREAD * np.sqrt(DIRECTIONS * self.knots)
        self.precision = cache(self._precision)

    def waves(self, azimuth: Array) -> Array:
        """cos mθ, then sin mθ: (azimuth, harmonic)."""
        angles = np.outer(azimuth - self.axis, np.arange(1, ORDERS + 1))
        return np.hstack([np.cos(angles), np.sin(angles)]) if self._has_sines else np.cos(angles)

    def wandering(self, octaves: float) -> Array:
        """The covariance at the knots of a unit Ornstein-Uhlenbeck process in log frequency."""
        places = self.spline.t[1:-1] / np.log(2)
        return np.exp(-np.abs(places[:, None] - places) / octaves)

    def negative_power(self, unknowns: Array) -> Array:
        """The residuals (direction, knot) that keep the power positive."""
        power = 1 + self._powers @ unknowns.reshape(-1, self.knots)
        return np.minimum(power, 0) / self._power_spread

    def add_positivity(self, unknowns: Array, hessian: Array, descent: Array) -> None:
        """Add the Gauss-Newton terms of `negative_power`."""
        negative, rows = self.negative_power(unknowns), self._powers / self._power_spread
        descent -= (rows.T @ negative).ravel()
        for knot in np.flatnonzero(negative.any(0)):
            active = rows[negative[:, knot] < 0]
            hessian[knot :: self.knots, knot :: self.knots] += active.T @ active

    def _precision(self, *parts: Unevenness) -> Array:
        """The prior precision of the sum of independent `parts`."""
        covariance = np.zeros((len(self.orders), self.knots, self.knots))
        for spread, reach, octaves in parts:
            variance = spread**2 / self.orders / (1 + (self.orders / reach) ** 4) ** 2
            covariance += variance[:, None, None] * self.wandering(octaves)
        return linalg.block_diag(*np.linalg.inv(covariance))


def bessel(x: Array) -> tuple[Array, Array]:
    """Jₘ(x) and its derivative for a matrix `x`: (row, m, column)."""
    x = np.minimum(x, LARGEST_ARGUMENT)
    values, slopes = _table(max(64, 2 ** int(np.ceil(np.log2(x.max() + 1e-9)))))
    nearest = np.rint(x / STEP).astype(np.intp)
    slope = np.ascontiguousarray(slopes.take(nearest, axis=0).mT)
    offset = (x - STEP * nearest).astype(np.float32)
    return values.take(nearest, axis=0).mT + slope * offset[:, None], slope


@cache
def _table(reach: int) -> tuple[Array, Array]:
    x = STEP * np.arange(round(reach / STEP) + 1)
    table, small = np.empty((ORDERS + 2, len(x))), round(2 * ORDERS / STEP)
    # exp(ix·sin θ) = Σ Jₘ(x)·exp(imθ) (DLMF 10.12.1)
    waves = np.exp(1j * np.outer(np.sin(2 * np.pi * np.arange(ANGLES) / ANGLES), x[:small]))
    table[:, :small] = np.fft.fft(waves, axis=0)[: ORDERS + 2].real / ANGLES
    # The recurrence (DLMF 10.6.1) is stable where x exceeds the order.
    large, x = table[:, small:], x[small:]
    large[:2] = j0(x), j1(x)
    for order in range(1, ORDERS + 1):
        large[order + 1] = 2 * order / x * large[order] - large[order - 1]
    slopes = np.vstack([-table[1], (table[:-2] - table[2:]) / 2])
    return table[:-1].T.astype(np.float32, "C"), slopes.T.astype(np.float32, "C")
