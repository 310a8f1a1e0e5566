"""Aki's relation with a smooth velocity and a smooth amplitude: S = A(f) · J0(2πfd / c(f)).

log c and log A are cubic splines in log f, with Gaussian priors on their curvature.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.interpolate import BSpline
from scipy.special import j0, j1

from tapwise.ambient.search import SLOPE_SPREAD, USUAL_SLOPE
from tapwise.ambient.spectra import Spectra
from tapwise.core.arrays import Array

VELOCITY_KNOTS_PER_OCTAVE, AMPLITUDE_KNOTS_PER_OCTAVE = 4, 2
AMPLITUDE_ROUGHNESS = 1.0
LOG_LEVEL_SPREAD = 3.0
REFERENCE_SPREAD = 0.1
# A velocity that climbs steeply with frequency is the mark of a skipped cycle, not of the ground.
CLIMB_SPREAD = 0.05
MOST_STEPS = 60


class Smoothness(NamedTuple):
    """log c is expected to be smooth against log f (`power` 0), or against f to the `power`.

    `roughness` is how much the log-log slope may wander over one e-fold of frequency, at mid-band.
    """

    roughness: float
    power: float = 0.0


@dataclass(frozen=True)
class Mode:
    """A local maximum of the posterior, with its Laplace approximation.

    `parameters` holds the velocity's spline coefficients, then the amplitude's. `residual`
    (pair, frequency) is in units of the noise.
    """

    parameters: Array
    covariance: Array
    residual: Array
    cost: float
    log_evidence: float


class AkiModel:
    """`reference` is a prior curve as rows of (Hz, m/s)."""

    def __init__(self, spectra: Spectra, velocity_range: Array, reference: Array | None) -> None:
        self.spectra, self._velocity_range, self._reference = spectra, velocity_range, reference
        self._prior = cache(self._make_prior)
        self._log_frequency = np.log(spectra.frequency)
        self._velocity_spline = _spline(self._log_frequency, VELOCITY_KNOTS_PER_OCTAVE)
        self._amplitude_spline = _spline(self._log_frequency, AMPLITUDE_KNOTS_PER_OCTAVE)
        self._size = len(self._velocity_spline.c)
        self._velocity_basis = self._velocity_spline(self._log_frequency)
        self._amplitude_basis = self._amplitude_spline(self._log_frequency)
        self._prior_grid = np.linspace(self._log_frequency[0], self._log_frequency[-1], 64)
        slopes = self._velocity_spline(self._prior_grid, 1) / np.sqrt(len(self._prior_grid))
        self._climbs = self._padded(slopes / CLIMB_SPREAD)

    def basis(self, frequency: Array) -> Array:
        """The matrix that takes the parameters to log velocity at `frequency`."""
        return self._padded(self._velocity_spline(np.log(frequency)))

    def log_velocity(self, mode: Mode) -> Array:
        return self._velocity_basis @ mode.parameters[: self._size]

    def start_from(self, log_velocity: Array, variance: Array) -> Array:
        """Parameters that follow the given curve, most closely where the phase is largest."""
        rows, targets = self._prior(Smoothness(1.0))
        phase = self.spectra.phase(np.exp(log_velocity))
        weights = 3 * phase.max(0) + 3
        rows = np.vstack([self.basis(self.spectra.frequency) * weights[:, None], rows])
        start = linalg.lstsq(rows, np.concatenate([log_velocity * weights, targets]))[0]
        power = np.sum(self.spectra.values**2 / variance) / np.sum(j0(phase) ** 2 / variance)
        start[self._size :] = 0.5 * np.log(power)
        return start

    def refine(self, start: Array, variance: Array, smoothness: Smoothness) -> Mode:
        """Levenberg-Marquardt from `start`."""
        rows, targets = self._prior(smoothness)
        prior_precision, noise = rows.T @ rows, np.sqrt(variance)

        def cost_at(parameters: Array) -> tuple[float, Array, Array]:
            slopes = self._slopes(parameters, noise)
            residual = self.spectra.values / noise - slopes[1]
            penalties = (rows @ parameters - targets, (self._climbs @ parameters).clip(min=0))
            return 0.5 * sum(np.sum(own**2) for own in (residual, *penalties)), residual, slopes

        parameters, damping = start, 1e-3
        cost, residual, slopes = cost_at(parameters)
        for _ in range(MOST_STEPS):
            climbs = self._climbs[self._climbs @ parameters > 0]
            hessian = self._information(slopes) + prior_precision + climbs.T @ climbs
            pulls = np.sum(slopes * residual, axis=1)
            descent = np.concatenate(
                [pulls[0] @ self._velocity_basis, pulls[1] @ self._amplitude_basis]
            )
            descent -= rows.T @ (rows @ parameters - targets) + climbs.T @ (climbs @ parameters)
            move = np.linalg.solve(hessian + damping * np.diag(hessian.diagonal()), descent)
            move /= max(1.0, np.abs(move).max())
            trial = cost_at(parameters + move)
            if trial[0] >= cost:
                damping *= 10
                continue
            gain, parameters, damping = cost - trial[0], parameters + move, damping / 5
            cost, residual, slopes = trial
            if gain < 2e-3:
                break

        hessian = self._information(slopes) + prior_precision
        occam = 0.5 * (np.linalg.slogdet(prior_precision)[1] - np.linalg.slogdet(hessian)[1])
        return Mode(parameters, np.linalg.inv(hessian), residual, cost, occam - cost)

    def jacobian(self, mode: Mode, variance: Array) -> Array:
        """(pair, frequency, parameter), in units of the noise."""
        by_velocity, by_amplitude = self._slopes(mode.parameters, np.sqrt(variance))[..., None]
        return np.concatenate(
            [by_velocity * self._velocity_basis, by_amplitude * self._amplitude_basis], 2
        )

    def amplitude(self, parameters: Array) -> Array:
        return np.exp(self._amplitude_basis @ parameters[self._size :])

    def _slopes(self, parameters: Array, noise: Array) -> Array:
        """The model's derivatives by log c and by log A. The second is the model itself."""
        phase = self.spectra.phase(np.exp(self._velocity_basis @ parameters[: self._size]))
        return self.amplitude(parameters) / noise * np.array([phase * j1(phase), j0(phase)])

    def _information(self, slopes: Array) -> Array:
        bases = (self._velocity_basis, self._amplitude_basis)
        sums = np.einsum("apf,bpf->abf", slopes, slopes)
        return np.block([[(bases[a].T * sums[a, b]) @ bases[b] for b in (0, 1)] for a in (0, 1)])

    def _padded(self, velocity_rows: Array) -> Array:
        return np.pad(velocity_rows, ((0, 0), (0, len(self._amplitude_spline.c))))

    def _make_prior(self, smoothness: Smoothness) -> tuple[Array, Array]:
        """The prior as pseudo-observations: rows · parameters - targets is standard normal."""
        x, step = self._prior_grid, self._prior_grid[1] - self._prior_grid[0]
        velocity, amplitude = self._velocity_spline, self._amplitude_spline
        curvature = velocity(x, 2) - smoothness.power * velocity(x, 1)
        curvature *= np.exp(-1.5 * smoothness.power * (x - x.mean()))[:, None]
        on_velocity = [
            (curvature, 0.0, smoothness.roughness / np.sqrt(step)),
            (velocity(x, 1), USUAL_SLOPE, SLOPE_SPREAD * np.sqrt(len(x))),
            (velocity(x), np.log(self._velocity_range).mean(), LOG_LEVEL_SPREAD * np.sqrt(len(x))),
        ]
        if self._reference is not None:
            known_x, known = np.log(self._reference.T)
            covered = x[(x >= known_x[0]) & (x <= known_x[-1])]
            spread = REFERENCE_SPREAD * np.sqrt(np.log(2) / step)  # counts once per octave
            on_velocity.append((velocity(covered), np.interp(covered, known_x, known), spread))
        level = np.log(np.abs(self.spectra.values).max())
        on_amplitude = [
            (amplitude(x, 2), 0.0, AMPLITUDE_ROUGHNESS / np.sqrt(step)),
            (amplitude(x), level, LOG_LEVEL_SPREAD * np.sqrt(len(x))),
        ]
        blocks = [
            np.vstack([rows / spread for rows, _, spread in terms])
            for terms in (on_velocity, on_amplitude)
        ]
        targets = [
            np.broadcast_to(target / spread, len(rows))
            for rows, target, spread in on_velocity + on_amplitude
        ]
        return linalg.block_diag(*blocks), np.concatenate(targets)


def _spline(log_frequency: Array, knots_per_octave: float) -> BSpline:
    """A spline whose value is the row of all its basis functions."""
    pieces = max(2, round(knots_per_octave * np.ptp(log_frequency) / np.log(2)))
    knots = log_frequency[0] + np.ptp(log_frequency) / pieces * np.arange(-3, pieces + 4)
    return BSpline(knots, np.eye(pieces + 3), 3)
