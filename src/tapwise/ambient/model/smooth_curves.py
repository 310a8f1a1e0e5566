"""The prior on the velocity c(f) and on the coherent share A(f).

log c and log A are cubic splines in log f, with Gaussian priors on their curvature.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.interpolate import BSpline

from tapwise.ambient.model.starting_curves import SLOPE_SPREAD, USUAL_SLOPE
from tapwise.core.numerics.arrays import Array

VELOCITY_KNOTS_PER_OCTAVE, AMPLITUDE_KNOTS_PER_OCTAVE = 4, 2
AMPLITUDE_ROUGHNESS = 1.0
LOG_LEVEL_SPREAD = 3.0
REFERENCE_SPREAD = 0.1
# A velocity that climbs steeply with frequency is the mark of a skipped cycle, not of the ground.
CLIMB_SPREAD = 0.05


class Smoothness(NamedTuple):
    """log c is expected to be smooth against log f (`power` 0), or against f to the `power`.

    `roughness` is how much the log-log slope may wander over one e-fold of frequency, at mid-band.
    """

    roughness: float
    power: float = 0.0


class CurvePrior(NamedTuple):
    """-log p = ½·(parameters - mean)ᵀ·precision·(parameters - mean) + least_cost."""

    mean: Array
    precision: Array
    least_cost: Array


SMOOTHNESSES = [Smoothness(0.02 * 3**k, power) for k in range(5) for power in (0.0, 0.5, 1.0)]
SEARCH_SMOOTHNESS = Smoothness(0.4)


class SmoothCurves:
    """The parameters are the velocity's spline coefficients, then the amplitude's.

    `reference` is a prior curve as rows of (Hz, m/s), and `level` the rough size of A.
    """

    def __init__(
        self, frequency: Array, velocity_range: Array, reference: Array | None, level: float
    ) -> None:
        self.velocity_range, self._reference = velocity_range, reference
        self.level, log_frequency = level, np.log(frequency)
        self.prior = cache(self._make_prior)
        self.velocity_spline = spline(log_frequency, VELOCITY_KNOTS_PER_OCTAVE)
        self.amplitude_spline = spline(log_frequency, AMPLITUDE_KNOTS_PER_OCTAVE)
        self.velocity_basis = self.velocity_spline(log_frequency)
        self.amplitude_basis = self.amplitude_spline(log_frequency)
        self._prior_grid = np.linspace(log_frequency[0], log_frequency[-1], 64)
        slopes = self.velocity_spline(self._prior_grid, 1) / np.sqrt(len(self._prior_grid))
        # Where positive, `climbs` times the velocity's coefficients is a residual of the fit.
        self.climbs = slopes / CLIMB_SPREAD

    def following(self, log_velocity: Array, phase: Array) -> Array:
        """Velocity coefficients that follow the given curve, most closely at a large `phase`."""
        prior, velocity_span = self.prior(Smoothness(1.0)), slice(self.velocity_basis.shape[1])
        weighted = self.velocity_basis.T * (3 * phase + 3) ** 2
        precision = prior.precision[velocity_span, velocity_span]
        return np.linalg.solve(
            weighted @ self.velocity_basis + precision,
            weighted @ log_velocity + precision @ prior.mean[velocity_span],
        )

    def _make_prior(self, smoothness: Smoothness) -> CurvePrior:
        """The prior, as pseudo-observations: rows · parameters - targets is standard normal."""
        x, step = self._prior_grid, self._prior_grid[1] - self._prior_grid[0]
        velocity, amplitude = self.velocity_spline, self.amplitude_spline
        curvature = velocity(x, 2) - smoothness.power * velocity(x, 1)
        curvature *= np.exp(-1.5 * smoothness.power * (x - x.mean()))[:, None]
        on_velocity = [
            (curvature, 0.0, smoothness.roughness / np.sqrt(step)),
            (velocity(x, 1), USUAL_SLOPE, SLOPE_SPREAD * np.sqrt(len(x))),
            (velocity(x), np.log(self.velocity_range).mean(), LOG_LEVEL_SPREAD * np.sqrt(len(x))),
        ]
        if self._reference is not None:
            known_x, known = np.log(self._reference.T)
            covered = x[(x >= known_x[0]) & (x <= known_x[-1])]
            spread = REFERENCE_SPREAD * np.sqrt(np.log(2) / step)  # counts once per octave
            on_velocity.append((velocity(covered), np.interp(covered, known_x, known), spread))
        on_amplitude = [
            (amplitude(x, 2), 0.0, AMPLITUDE_ROUGHNESS / np.sqrt(step)),
            (amplitude(x), np.log(self.level), LOG_LEVEL_SPREAD * np.sqrt(len(x))),
        ]
        blocks = [
            np.vstack([rows / spread for rows, _, spread in terms])
            for terms in (on_velocity, on_amplitude)
        ]
        targets = [
            np.broadcast_to(target / spread, len(rows))
            for rows, target, spread in on_velocity + on_amplitude
        ]
        rows, wanted = linalg.block_diag(*blocks), np.concatenate(targets)
        precision = rows.T @ rows
        mean = np.linalg.solve(precision, rows.T @ wanted)
        return CurvePrior(mean, precision, np.sum((rows @ mean - wanted) ** 2) / 2)


def spline(log_frequency: Array, knots_per_octave: float, degree: int = 3) -> BSpline:
    """A spline whose value is the row of all its basis functions."""
    pieces = max(2, round(knots_per_octave * np.ptp(log_frequency) / np.log(2)))
    steps = np.arange(-degree, pieces + degree + 1)
    knots = log_frequency[0] + np.ptp(log_frequency) / pieces * steps
    return BSpline(knots, np.eye(pieces + degree), degree)
