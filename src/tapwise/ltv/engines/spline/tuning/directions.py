"""The posterior with the directions integrated out, for a record too short to fix them.

    coefficients[j] = μ + Σ_a W[a]·z[j, a] + s ⊙ v[j]

The paths z and v share one prior in time, with unit variance. Given the weights (μ, W, s) they
are Gaussian, and so are the weights given the paths. A Gibbs sampler draws each in turn. Each row
of weights has its own variance, whose prior shrinks from one direction to the next, so directions
that the data do not need fade away.
"""

import logging
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import linalg

from tapwise.core.constants import NOISE_FLOOR
from tapwise.core.numerics.arrays import Array
from tapwise.core.results.quantities import standard_normal
from tapwise.ltv.engines.spline.model import banded
from tapwise.ltv.engines.spline.model.gp import Fluctuation
from tapwise.ltv.engines.spline.model.knots import SPAN, Timing
from tapwise.ltv.engines.spline.model.solved import Solved
from tapwise.ltv.engines.spline.settings import SETTINGS

log = logging.getLogger(__name__)


def can_sample(solved: Solved) -> bool:
    return _work(solved) <= SETTINGS.most_work


def _work(solved: Solved) -> int:
    knots, taps = solved.solution.coefficients.shape
    return knots * taps**2 * max(taps, 16)


def averaged(start: Solved) -> Solved:
    """The mean is the sampler's. The bands are those of the Gaussian process under the covariance's
    posterior mean, which holds the directions' uncertainty in every direction.
    """
    log.info("averaging over the directions of the fluctuation")
    sweeps = min(SETTINGS.most_sweeps, SETTINGS.fewest_sweeps * SETTINGS.most_work // _work(start))
    chain, burn_in = _Chain(start), sweeps // 5
    sums: list[Any] = [0.0] * 5
    for sweep in range(sweeps):
        drawn: tuple[Any, ...] = chain.sweep()
        weight = (sweep >= burn_in) / (sweeps - burn_in)
        sums = [total + weight * value for total, value in zip(sums, drawn, strict=True)]
    coefficients, level, noise, covariance, timing = map(np.asarray, sums)
    covariance = covariance + SETTINGS.weakest * covariance.diagonal().max() * np.eye(
        len(covariance)
    )
    solved = Solved.of(start.design, start.statistics, Fluctuation(covariance, *np.exp(timing)))
    solution = replace(solved.solution, coefficients=coefficients, level=level.item())
    return replace(
        solved, solution=solution, static=solved.static._replace(noise_variance=float(noise))
    )


class _Chain:
    """`_weights` is (row, tap), with the rows μ, the directions and s. `_timing` holds the
    logarithms of the time scale and the damping, whose prior is flat.
    """

    def __init__(self, start: Solved) -> None:
        statistics = start.statistics
        fluctuation = start.fluctuation
        self._rng = np.random.default_rng(0)
        self._statistics, self._gram = statistics, banded.blocks_of(statistics.band)
        self._timing = np.log([fluctuation.time_scale, fluctuation.damping])
        scales = np.multiply(SETTINGS.time_scale_range, statistics.knots.spacing).clip(
            max=statistics.knots.lengths.max()
        )
        self._timing_bounds = np.log(np.array([scales, SETTINGS.damping_range])).T
        self._timing = self._timing.clip(*self._timing_bounds)
        self._noise, self._level = start.static.noise_variance, start.solution.level
        self._half = 1.0 if np.iscomplexobj(statistics.band) else 0.5

        variances, axes = np.linalg.eigh(self._noise * fluctuation.covariance)
        count, typical = min(SETTINGS.sampled_directions, len(axes) - 1), variances.mean()
        directions = (axes * np.sqrt(variances)).T[::-1][:count]
        per_tap = np.full(len(axes), np.sqrt(variances[:-count].mean() + 0.01 * typical))
        self._weights = np.vstack([start.static.mean[:-1], directions, per_tap])
        shrinking = typical * SETTINGS.shrinkage ** np.arange(count + 1)
        self._scales = np.append(self._noise * start.static.prior_variance, shrinking)

    def sweep(self) -> tuple[Array, complex, float, Array, Array]:
        """A draw: coefficients, offset, noise variance, covariance over that, and `_timing`."""
        cross = self._statistics.cross
        target = (cross[:, -1] - self._level * cross[:, -2]).reshape(len(self._gram), -1)
        basis = self._draw_paths(target)
        self._draw_weights(basis, target)
        coefficients = np.sum(basis * self._weights, axis=1)
        self._draw_level_and_noise(coefficients)
        mixing = self._mixing()
        return (
            coefficients,
            self._level,
            self._noise,
            mixing @ mixing.conj().T / self._noise,
            self._timing,
        )

    def _mixing(self) -> Array:
        """The matrix (tap, path) that takes the paths to the taps."""
        return np.hstack([self._weights[1:-1].T, np.diag(self._weights[-1])])

    def _draw_paths(self, target: Array) -> Array:
        """A Gibbs draw of the paths, as the factor (knot, row, tap) on each weight."""
        mixing, (knots, taps) = self._mixing(), target.shape
        paths = mixing.shape[1]
        blocks = mixing.conj().T @ self._gram @ mixing / self._noise
        band = banded.band_of(blocks.reshape(knots, -1, paths))
        left = target - banded.times(self._statistics.band, np.tile(self._weights[0], (knots, 1)))
        factor, half = self._draw_timing(band, (left @ mixing.conj() / self._noise).reshape(-1, 1))
        half += standard_normal(self._rng, half.shape, half)
        drawn = banded.solve(factor, half, adjoint=True).reshape(knots, paths)
        shared = np.column_stack([np.ones(knots), drawn[:, :-taps]])
        return np.hstack([np.repeat(shared[:, :, None], taps, 2), drawn[:, None, -taps:]])

    def _draw_timing(self, band: Array, cross: Array) -> tuple[Array, Array]:
        """A Metropolis step, with the paths integrated out. Gives their factor L and L⁻¹·cross."""
        paths = band.shape[1]

        def tried(timing: Array) -> tuple[float, Array, Array]:
            precision, log_determinant = self._statistics.knots.prior_precision(
                Timing(*np.exp(timing))
            )
            joint = band.copy()
            joint[:, :, ::paths] += precision[:, None]
            factor = banded.cholesky(joint)
            half = banded.solve(factor, cross)
            occam = 2 * np.log(factor[:, :, 0].real).sum() - paths * log_determinant
            return self._half * (np.vdot(half, half).real - occam), factor, half

        kept, proposal = tried(self._timing), self._rng.normal(self._timing, SETTINGS.timing_steps)
        if np.array_equal(proposal, proposal.clip(*self._timing_bounds)):
            trial = tried(proposal)
            if trial[0] - kept[0] > -self._rng.exponential():
                kept, self._timing = trial, proposal
        return kept[1:]

    def _draw_weights(self, basis: Array, target: Array) -> None:
        knots, rows, taps = basis.shape
        squares = np.sum(np.abs(self._weights) ** 2, axis=1) + self._scales
        variances = self._half * squares / self._rng.gamma(self._half * (taps + 1), size=rows)
        # Half of the Gram matrix:
        # [a, k; c, l] = Σ conj basis[j + b, a, k]·ZᴴZ[j, b, k, l]·basis[j, c, l].
        later = np.stack([np.roll(basis, -b, axis=0) for b in range(SPAN)], axis=1).conj()
        later[:, 0] /= 2
        summed = later.transpose(0, 3, 2, 1) @ self._gram.transpose(0, 2, 1, 3)  # j, k, a, l
        gram = summed.reshape(knots, -1, taps).T @ basis.transpose(2, 0, 1)  # l, k·a, c
        gram = gram.reshape(taps, taps, rows, rows).transpose(2, 1, 3, 0).reshape(rows * taps, -1)
        precision = (gram + gram.conj().T) / self._noise + np.diag(1 / np.repeat(variances, taps))
        factor = linalg.cholesky(precision, lower=True, check_finite=False)
        cross = np.sum(basis.conj() * target[:, None], axis=0).ravel() / self._noise
        half = linalg.solve_triangular(factor, cross, lower=True, check_finite=False)
        half += standard_normal(self._rng, half.shape, half)
        drawn = linalg.solve_triangular(factor, half, lower=True, trans="C", check_finite=False)
        self._weights = drawn.reshape(rows, taps)

    def _draw_level_and_noise(self, coefficients: Array) -> None:
        statistics, flat = self._statistics, coefficients.ravel()
        on_level, on_output = flat.conj() @ statistics.cross[:, -2:]
        weight, cross = statistics.static[-2, -2].real, statistics.static[-2, -1] - on_level.conj()
        if statistics.offset:
            sampling_error = standard_normal(self._rng, (), flat) * np.sqrt(self._noise / weight)
            self._level = cross / weight + sampling_error
        misfit = statistics.static[-1, -1] + np.vdot(
            coefficients, banded.times(statistics.band, coefficients)
        )
        misfit += weight * abs(self._level) ** 2 - 2 * (on_output + np.conj(self._level) * cross)
        spread = self._half / self._rng.gamma(self._half * statistics.rows)
        self._noise = max(misfit.real, 0) * spread + NOISE_FLOOR
