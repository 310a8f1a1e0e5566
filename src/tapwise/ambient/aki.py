"""Aki's relation with a smooth velocity and a smooth amplitude: S = A(f) · J0(2πfd / c(f)).

log c and log A are cubic splines in log f, with Gaussian priors on their curvature.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.interpolate import BSpline
from scipy.special import j0, j1

from tapwise.ambient.search import SLOPE_SPREAD, USUAL_SLOPE
from tapwise.ambient.spectra import Spectra
from tapwise.arrays import Array

VELOCITY_KNOTS_PER_OCTAVE, AMPLITUDE_KNOTS_PER_OCTAVE = 4, 2
AMPLITUDE_ROUGHNESS = 1.0
LOG_LEVEL_SPREAD = 3.0
REFERENCE_SPREAD = 0.1
# A velocity that climbs steeply with frequency is the mark of a skipped cycle, not of the ground.
CLIMB_SPREAD = 0.05
MOST_STEPS = 60


@dataclass(frozen=True)
class Mode:
    """A local maximum of the posterior, with its Laplace approximation.

    `parameters` holds the velocity's spline coefficients, then the amplitude's. `residual`
    (pair, frequency) and `jacobian` (pair, frequency, parameter) are in units of the noise.
    """

    parameters: Array
    covariance: Array
    residual: Array
    jacobian: Array
    cost: float
    log_evidence: float


class AkiModel:
    """`roughness` is how much a log-log slope is expected to change over one e-fold of frequency.

    `reference` is a prior curve as rows of (Hz, m/s).
    """

    def __init__(self, spectra: Spectra, velocity_range: Array, reference: Array | None) -> None:
        self.spectra, self._velocity_range, self._reference = spectra, velocity_range, reference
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
        rows, targets = self._prior(roughness=1.0)
        phase = self.spectra.phase(np.exp(log_velocity))
        weights = 3 * phase.max(0) + 3
        rows = np.vstack([self.basis(self.spectra.frequency) * weights[:, None], rows])
        start = linalg.lstsq(rows, np.concatenate([log_velocity * weights, targets]))[0]
        power = np.sum(self.spectra.values**2 / variance) / np.sum(j0(phase) ** 2 / variance)
        start[self._size :] = 0.5 * np.log(power)
        return start

    def refine(self, start: Array, variance: Array, roughness: float) -> Mode:
        """Levenberg-Marquardt from `start`."""
        rows, targets = self._prior(roughness)
        prior_precision, noise = rows.T @ rows, np.sqrt(variance)

        def evaluate(parameters: Array) -> tuple[float, Array, Array, Array]:
            phase = self.spectra.phase(np.exp(self._velocity_basis @ parameters[: self._size]))
            amplitude = np.exp(self._amplitude_basis @ parameters[self._size :]) / noise
            model = amplitude * j0(phase)
            residual = self.spectra.values / noise - model
            cost = 0.5 * (np.sum(residual**2) + np.sum((rows @ parameters - targets) ** 2))
            cost += 0.5 * np.sum((self._climbs @ parameters).clip(min=0) ** 2)
            return cost, residual, amplitude * phase * j1(phase), model

        parameters, damping = start, 1e-3
        cost, residual, by_velocity, by_amplitude = evaluate(parameters)
        for _ in range(MOST_STEPS):
            jacobian = self._jacobian(by_velocity, by_amplitude)
            climbs = self._climbs[self._climbs @ parameters > 0]
            hessian = jacobian.T @ jacobian + prior_precision + climbs.T @ climbs
            descent = jacobian.T @ residual.ravel() - rows.T @ (rows @ parameters - targets)
            descent -= climbs.T @ (climbs @ parameters)
            move = np.linalg.solve(hessian + damping * np.diag(hessian.diagonal()), descent)
            move /= max(1.0, np.abs(move).max())
            trial = evaluate(parameters + move)
            if trial[0] >= cost:
                damping *= 10
                continue
            gain, parameters, damping = cost - trial[0], parameters + move, damping / 5
            cost, residual, by_velocity, by_amplitude = trial
            if gain < 2e-3:
                break

        jacobian = self._jacobian(by_velocity, by_amplitude)
        hessian = jacobian.T @ jacobian + prior_precision
        occam = 0.5 * (np.linalg.slogdet(prior_precision)[1] - np.linalg.slogdet(hessian)[1])
        jacobian = jacobian.reshape(*residual.shape, -1)
        return Mode(parameters, np.linalg.inv(hessian), residual, jacobian, cost, occam - cost)

    def _padded(self, velocity_rows: Array) -> Array:
        return np.pad(velocity_rows, ((0, 0), (0, len(self._amplitude_spline.c))))

    def _jacobian(self, by_velocity: Array, by_amplitude: Array) -> Array:
        parts = (
            by_velocity[..., None] * self._velocity_basis,
            by_amplitude[..., None] * self._amplitude_basis,
        )
        return np.concatenate(parts, axis=2).reshape(by_velocity.size, -1)

    def _prior(self, roughness: float) -> tuple[Array, Array]:
        """The prior as pseudo-observations: rows · parameters - targets is standard normal."""
        x, step = self._prior_grid, self._prior_grid[1] - self._prior_grid[0]
        velocity, amplitude = self._velocity_spline, self._amplitude_spline
        on_velocity = [
            (velocity(x, 2), 0.0, roughness / np.sqrt(step)),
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
