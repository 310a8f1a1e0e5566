"""Aki's relation with a smooth velocity and a smooth amplitude: S = A(f) · J0(2πfd / c(f)).

log c and log A are cubic splines in log f, with Gaussian priors on their curvature.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.interpolate import BSpline
from scipy.special import j0, j1

from tapwise.ambient.search import SLOPE_SPREAD, USUAL_SLOPE
from tapwise.ambient.spectra import Spectra
from tapwise.core.arrays import Array, batches

VELOCITY_KNOTS_PER_OCTAVE, AMPLITUDE_KNOTS_PER_OCTAVE = 4, 2
AMPLITUDE_ROUGHNESS = 1.0
LOG_LEVEL_SPREAD = 3.0
REFERENCE_SPREAD = 0.1
# A velocity that climbs steeply with frequency is the mark of a skipped cycle, not of the ground.
CLIMB_SPREAD = 0.05
MOST_STEPS = 60
SMALLEST_GAIN = 2e-3  # in log posterior, of a step that is worth another


class Smoothness(NamedTuple):
    """log c is expected to be smooth against log f (`power` 0), or against f to the `power`.

    `roughness` is how much the log-log slope may wander over one e-fold of frequency, at mid-band.
    """

    roughness: float
    power: float = 0.0


class Prior(NamedTuple):
    """-log p = ½·(parameters - mean)ᵀ·precision·(parameters - mean) + least_cost."""

    mean: Array
    precision: Array
    least_cost: Array


class Trials(NamedTuple):
    """Points of several searches, along a first axis. `slopes` is from `AkiModel._slopes`."""

    parameters: Array
    cost: Array
    residual: Array
    slopes: Array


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
        self._phase_per_slowness = spectra.phase(np.ones(1))
        self._velocity_spline = _spline(self._log_frequency, VELOCITY_KNOTS_PER_OCTAVE)
        self._amplitude_spline = _spline(self._log_frequency, AMPLITUDE_KNOTS_PER_OCTAVE)
        self._size = len(self._velocity_spline.c)
        self._velocity_basis = self._velocity_spline(self._log_frequency)
        self._amplitude_basis = self._amplitude_spline(self._log_frequency)
        self._prior_grid = np.linspace(self._log_frequency[0], self._log_frequency[-1], 64)
        slopes = self._velocity_spline(self._prior_grid, 1) / np.sqrt(len(self._prior_grid))
        self._climbs = slopes / CLIMB_SPREAD
        self._climb_products = _row_products(self._climbs, self._climbs)
        self._velocity_products = _row_products(self._velocity_basis, self._velocity_basis)
        self._mixed_products = _row_products(self._amplitude_basis, self._velocity_basis)
        self._amplitude_products = _row_products(self._amplitude_basis, self._amplitude_basis)

    def basis(self, frequency: Array) -> Array:
        """The matrix that takes the parameters to log velocity at `frequency`."""
        return self._padded(self._velocity_spline(np.log(frequency)))

    def log_velocity(self, mode: Mode) -> Array:
        return self._velocity_basis @ mode.parameters[: self._size]

    def start_from(self, log_velocity: Array, variance: Array) -> Array:
        """Parameters that follow the given curve, most closely where the phase is largest."""
        prior, phase = self._prior(Smoothness(1.0)), self.spectra.phase(np.exp(log_velocity))
        weighted = self._velocity_basis.T * (3 * phase.max(0) + 3) ** 2
        own = slice(self._size)
        precision = prior.precision[own, own]
        velocity = np.linalg.solve(
            weighted @ self._velocity_basis + precision,
            weighted @ log_velocity + precision @ prior.mean[own],
        )
        power = np.sum(self.spectra.values**2 / variance) / np.sum(j0(phase) ** 2 / variance)
        return np.append(velocity, np.full(len(self._amplitude_spline.c), 0.5 * np.log(power)))

    def refine(
        self, starts: Sequence[Array], variance: Array, smoothnesses: Sequence[Smoothness]
    ) -> list[Mode]:
        """The mode nearest to each of `starts`, under that start's smoothness.

        The searches step together, because a step of one is too small to repay NumPy's overhead.
        """
        modes, noise = [], np.sqrt(variance)
        for batch in batches(len(starts), 4 * variance.size):
            priors = [self._prior(smoothnesses[index]) for index in batch]
            prior = Prior(*map(np.array, zip(*priors, strict=True)))
            found = self._descend(np.array(starts)[batch], noise, prior)
            hessian = self._information(found.slopes) + prior.precision
            occam = (np.linalg.slogdet(prior.precision)[1] - np.linalg.slogdet(hessian)[1]) / 2
            covariance, evidence = np.linalg.inv(hessian), occam - found.cost
            modes += list(
                map(Mode, found.parameters, covariance, found.residual, found.cost, evidence)
            )
        return modes

    def jacobian(self, mode: Mode, variance: Array) -> Array:
        """(pair, frequency, parameter), in units of the noise."""
        slopes = self._slopes(mode.parameters[None], np.sqrt(variance))[0]
        by_velocity, by_amplitude = slopes[..., None]
        return np.concatenate(
            [by_velocity * self._velocity_basis, by_amplitude * self._amplitude_basis], 2
        )

    def amplitude(self, parameters: Array) -> Array:
        return np.exp(parameters[..., self._size :] @ self._amplitude_basis.T)

    def _descend(self, starts: Array, noise: Array, prior: Prior) -> Trials:
        """Levenberg-Marquardt. Each search has its own damping, and stops when it gains little."""
        best, damping = self._trials(starts, noise, prior), np.full(len(starts), 1e-3)
        going = np.arange(len(starts))
        for _ in range(MOST_STEPS):
            current = Trials(*(field[going] for field in best))
            own_prior = Prior(*(field[going] for field in prior))
            moves = self._moves(current, own_prior, damping[going])
            tried = self._trials(current.parameters + moves, noise, own_prior)
            gain = current.cost - tried.cost
            better = gain > 0
            for field, new in zip(best, tried, strict=True):
                field[going[better]] = new[better]
            damping[going] *= np.where(better, 0.2, 10)
            going = going[~better | (gain >= SMALLEST_GAIN)]
            if not len(going):
                break
        return best

    def _trials(self, parameters: Array, noise: Array, prior: Prior) -> Trials:
        slopes, offset = self._slopes(parameters, noise), parameters - prior.mean
        residual = self.spectra.values / noise - slopes[:, 1]
        squares = (residual**2).sum((1, 2)) + (self._climbing(parameters) ** 2).sum(1)
        squares += np.vecdot(offset, _apply(prior.precision, offset))
        return Trials(parameters, squares / 2 + prior.least_cost, residual, slopes)

    def _moves(self, at: Trials, prior: Prior, damping: Array) -> Array:
        """Damped Gauss-Newton steps, of at most one in any parameter."""
        climbing, velocity = self._climbing(at.parameters), slice(self._size)
        hessian = self._information(at.slopes) + prior.precision
        hessian[:, velocity, velocity] += _summed(np.sign(climbing), self._climb_products)
        diagonal = np.einsum("skk->sk", hessian)
        diagonal *= 1 + damping[:, None]
        by_velocity, by_amplitude = np.einsum("sapf,spf->asf", at.slopes, at.residual)
        descent = _apply(prior.precision, prior.mean - at.parameters)
        descent[:, velocity] += by_velocity @ self._velocity_basis - climbing @ self._climbs
        descent[:, self._size :] += by_amplitude @ self._amplitude_basis
        moves = np.linalg.solve(hessian, descent[..., None])[..., 0]
        return moves / np.abs(moves).max(1, keepdims=True, initial=1.0)

    def _climbing(self, parameters: Array) -> Array:
        """How steeply the velocity rises with frequency, in prior spreads; 0 where it falls."""
        return np.maximum(parameters[:, : self._size] @ self._climbs.T, 0)

    def _slopes(self, parameters: Array, noise: Array) -> Array:
        """The model's derivatives by log c and by log A: (search, 2, pair, frequency).

        The second is the model itself.
        """
        slowness = np.exp(-parameters[:, : self._size] @ self._velocity_basis.T)
        phase = self._phase_per_slowness * slowness[:, None]
        scale = self.amplitude(parameters)[:, None, None] / noise
        return scale * np.stack([phase * j1(phase), j0(phase)], axis=1)

    def _information(self, slopes: Array) -> Array:
        """JᵀJ: (search, parameter, parameter)."""
        sums = np.einsum("sapf,sbpf->absf", slopes, slopes)
        count = self._size + len(self._amplitude_spline.c)
        velocity, amplitude = slice(self._size), slice(self._size, count)
        information = np.empty((len(slopes), count, count))
        information[:, velocity, velocity] = _summed(sums[0, 0], self._velocity_products)
        information[:, amplitude, velocity] = _summed(sums[1, 0], self._mixed_products)
        information[:, velocity, amplitude] = information[:, amplitude, velocity].mT
        information[:, amplitude, amplitude] = _summed(sums[1, 1], self._amplitude_products)
        return information

    def _padded(self, velocity_rows: Array) -> Array:
        return np.pad(velocity_rows, ((0, 0), (0, len(self._amplitude_spline.c))))

    def _make_prior(self, smoothness: Smoothness) -> Prior:
        """From pseudo-observations, for which rows · parameters - targets is standard normal."""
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
        rows, wanted = linalg.block_diag(*blocks), np.concatenate(targets)
        precision = rows.T @ rows
        mean = np.linalg.solve(precision, rows.T @ wanted)
        return Prior(mean, precision, np.sum((rows @ mean - wanted) ** 2) / 2)


def _apply(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[..., None])[..., 0]


def _row_products(left: Array, right: Array) -> Array:
    """The outer product of each row of `left` with the same row of `right`."""
    return left[:, :, None] * right[:, None, :]


def _summed(weights: Array, products: Array) -> Array:
    """leftᵀ·diag(w)·right for each row w of `weights`, from their `_row_products`."""
    return (weights @ products.reshape(len(products), -1)).reshape(-1, *products.shape[1:])


def _spline(log_frequency: Array, knots_per_octave: float) -> BSpline:
    """A spline whose value is the row of all its basis functions."""
    pieces = max(2, round(knots_per_octave * np.ptp(log_frequency) / np.log(2)))
    knots = log_frequency[0] + np.ptp(log_frequency) / pieces * np.arange(-3, pieces + 4)
    return BSpline(knots, np.eye(pieces + 3), 3)
