"""Aki's relation for noise from all directions: S = A(f) · J0(2πfd / c(f))."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import j0, j1

from tapwise.ambient.model.coherency import Spectra
from tapwise.ambient.model.smooth_curves import CurvePrior, SmoothCurves, Smoothness
from tapwise.core.numerics.arrays import Array, batches

MOST_STEPS = 60
SMALLEST_GAIN = 2e-3  # in log posterior, of a step that is worth another


class Trials(NamedTuple):
    """Points of several searches, along a first axis. `slopes` is from `AkiModel._slopes`."""

    parameters: Array
    cost: Array
    residual: Array
    slopes: Array


@dataclass(frozen=True)
class LocalFit:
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
        level = np.abs(spectra.values).max()
        self.spectra = spectra
        self._curves = curves = SmoothCurves(spectra.frequency, velocity_range, reference, level)
        self._phase_per_slowness = spectra.phase(np.ones(1))
        self._velocity_basis, self._amplitude_basis = curves.velocity_basis, curves.amplitude_basis
        self._size, self._amplitudes = self._velocity_basis.shape[1], self._amplitude_basis.shape[1]
        self._climbs = curves.climbs
        self._climb_products = _row_products(self._climbs, self._climbs)
        self._velocity_products = _row_products(self._velocity_basis, self._velocity_basis)
        self._mixed_products = _row_products(self._amplitude_basis, self._velocity_basis)
        self._amplitude_products = _row_products(self._amplitude_basis, self._amplitude_basis)

    def basis(self, frequency: Array) -> Array:
        """The matrix that takes the parameters to log velocity at `frequency`."""
        return self._padded(self._curves.velocity_spline(np.log(frequency)))

    def log_velocity(self, mode: LocalFit) -> Array:
        return self._velocity_basis @ mode.parameters[: self._size]

    def start_from(self, log_velocity: Array, variance: Array) -> Array:
        phase = self.spectra.phase(np.exp(log_velocity))
        velocity = self._curves.following(log_velocity, phase.max(0))
        power = np.sum(self.spectra.values**2 / variance) / np.sum(j0(phase) ** 2 / variance)
        return np.append(velocity, np.full(self._amplitudes, 0.5 * np.log(power)))

    def refine(
        self, starts: Sequence[Array], variance: Array, smoothnesses: Sequence[Smoothness]
    ) -> list[LocalFit]:
        """The mode nearest to each of `starts`, under that start's smoothness.

        The searches step together, because a step of one is too small to repay NumPy's overhead.
        """
        modes, noise = [], np.sqrt(variance)
        for batch in batches(len(starts), 4 * variance.size):
            priors = [self._curves.prior(smoothnesses[index]) for index in batch]
            prior = CurvePrior(*map(np.array, zip(*priors, strict=True)))
            found = self._descend(np.array(starts)[batch], noise, prior)
            hessian = self._information(found.slopes) + prior.precision
            occam = (np.linalg.slogdet(prior.precision)[1] - np.linalg.slogdet(hessian)[1]) / 2
            covariance, evidence = np.linalg.inv(hessian), occam - found.cost
            modes += list(
                map(LocalFit, found.parameters, covariance, found.residual, found.cost, evidence)
            )
        return modes

    def jacobian(self, mode: LocalFit, variance: Array) -> Array:
        """(pair, frequency, parameter), in units of the noise."""
        slopes = self._slopes(mode.parameters[None], np.sqrt(variance))[0]
        by_velocity, by_amplitude = slopes[..., None]
        return np.concatenate(
            [by_velocity * self._velocity_basis, by_amplitude * self._amplitude_basis], 2
        )

    def amplitude(self, parameters: Array) -> Array:
        return np.exp(parameters[..., self._size :] @ self._amplitude_basis.T)

    def _descend(self, starts: Array, noise: Array, prior: CurvePrior) -> Trials:
        """Levenberg-Marquardt. Each search has its own damping, and stops when it gains little."""
        best, damping = self._trials(starts, noise, prior), np.full(len(starts), 1e-3)
        going = np.arange(len(starts))
        for _ in range(MOST_STEPS):
            current = Trials(*(field[going] for field in best))
            own_prior = CurvePrior(*(field[going] for field in prior))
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

    def _trials(self, parameters: Array, noise: Array, prior: CurvePrior) -> Trials:
        slopes, offset = self._slopes(parameters, noise), parameters - prior.mean
        residual = self.spectra.values / noise - slopes[:, 1]
        squares = (residual**2).sum((1, 2)) + (self._climbing(parameters) ** 2).sum(1)
        squares += np.vecdot(offset, _apply(prior.precision, offset))
        return Trials(parameters, squares / 2 + prior.least_cost, residual, slopes)

    def _moves(self, at: Trials, prior: CurvePrior, damping: Array) -> Array:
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
        count = self._size + self._amplitudes
        velocity, amplitude = slice(self._size), slice(self._size, count)
        information = np.empty((len(slopes), count, count))
        information[:, velocity, velocity] = _summed(sums[0, 0], self._velocity_products)
        information[:, amplitude, velocity] = _summed(sums[1, 0], self._mixed_products)
        information[:, velocity, amplitude] = information[:, amplitude, velocity].mT
        information[:, amplitude, amplitude] = _summed(sums[1, 1], self._amplitude_products)
        return information

    def _padded(self, velocity_rows: Array) -> Array:
        return np.pad(velocity_rows, ((0, 0), (0, self._amplitudes)))


def _apply(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[..., None])[..., 0]


def _row_products(left: Array, right: Array) -> Array:
    """The outer product of each row of `left` with the same row of `right`."""
    return left[:, :, None] * right[:, None, :]


def _summed(weights: Array, products: Array) -> Array:
    """leftᵀ·diag(w)·right for each row w of `weights`, from their `_row_products`."""
    return (weights @ products.reshape(len(products), -1)).reshape(-1, *products.shape[1:])
