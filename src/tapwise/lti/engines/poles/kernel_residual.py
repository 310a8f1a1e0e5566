"""What a few modes miss: extra taps near the onset, under a decaying kernel of unknown scale.

With the modes integrated out, the taps w have Gram matrix S and cross term s. For a prior
covariance α·R·Rᴴ (relative to the noise), let Rᴴ·S·R = V·diag(λ)·Vᴴ and β = Vᴴ·Rᴴ·s. In the basis
R·V the posterior has independent coordinates, of mean α·β / (1 + α·λ) and relative variance
α / (1 + α·λ). So one eigendecomposition serves every scale α, and they are averaged by evidence.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.special import logsumexp

from tapwise.core.constants import MOST_WORKING_VALUES
from tapwise.core.numerics.arrays import Array
from tapwise.lti.engines.kernel.priors import KernelPrior
from tapwise.lti.engines.poles.problem import PoleProblem, Structure
from tapwise.lti.engines.poles.regression import Regression
from tapwise.lti.engines.poles.settings import SETTINGS

# α·max(λ), from a residual that the data could not see to one that they pin down.
SCALES = 10.0 ** np.arange(-0.5, 7)


class Residual(NamedTuple):
    """The taps' `mean`, a `factor` of their covariance, and what they add to the log evidence.

    The other weights move by -`coupling` · taps.
    """

    mean: Array
    factor: Array
    coupling: Array
    gain: float


def residual_lags(problem: PoleProblem, structure: Structure, wanted: int) -> tuple[range, ...]:
    """For each input, about `wanted` lags from before its dead time."""
    samples = sum(len(stretch.y) for stretch in problem.stretches)
    early = min(max(structure.delays) - problem.delays[0], SETTINGS.early_lags)
    count = min(
        max(wanted, early + SETTINGS.fewest_extra_lags),
        SETTINGS.most_extra_lags,
        MOST_WORKING_VALUES // (samples * problem.inputs),
    )
    count = max(1, min(count, problem.rows // (4 * problem.inputs)))
    starts = (
        max(delay - min(early, count * 2 // 3), problem.delays[0]) for delay in structure.delays
    )
    return tuple(range(start, min(start + count, problem.delays.stop)) for start in starts)


def kernel_residual(fit: Regression, lags: tuple[range, ...]) -> Residual:
    """`fit` was made with these `lags`."""
    others, taps = slice(fit.size), slice(fit.size, -1)
    loadings = linalg.solve_triangular(fit.factor, fit.gram[others, taps], lower=True)
    gram = fit.gram[taps, taps] - loadings.conj().T @ loadings
    cross = fit.gram[taps, -1] - loadings.conj().T @ fit.whitened_cross
    trials = [
        _over_scales(fit, gram, cross, _prior_root(fit, lags, correlation))
        for correlation in SETTINGS.extra_correlations
    ]
    mean, factor, gain = max(trials, key=lambda trial: trial[2])
    coupling = linalg.solve_triangular(fit.factor, loadings, lower=True, trans=2)
    return Residual(mean, factor, coupling, gain)


def _prior_root(fit: Regression, lags: tuple[range, ...], correlation: float) -> Array:
    blocks = []
    for extra, delay, size in zip(lags, fit.structure.delays, fit.point.amplitudes, strict=True):
        shape = [
            0.0,
            np.log(len(extra) / 2),
            np.arctanh(correlation),
            np.log(SETTINGS.early_variance),
        ]
        kernel = KernelPrior("dc", len(extra), delay - extra.start).covariance(np.array(shape))
        blocks.append(np.linalg.cholesky(size * kernel))
    return linalg.block_diag(*blocks)


def _over_scales(
    fit: Regression, gram: Array, cross: Array, root: Array
) -> tuple[Array, Array, float]:
    powers, vectors = np.linalg.eigh(root.T @ gram @ root)
    powers, basis = powers.clip(min=0), root @ vectors
    scores = basis.conj().T @ cross
    # A residual is never larger than the response.
    scales = np.minimum(SCALES / max(powers[-1], 1e-12), 1 / fit.noise_variance)
    scales = np.append(0, scales)[:, None]
    variances = scales / (1 + scales * powers)
    explained = np.sum(variances * np.abs(scores) ** 2, axis=1)
    misfit = max(fit.misfit, fit.rows * fit.problem.noise_floor)
    shrunk = (1 - explained / misfit).clip(min=1e-6)
    gains = -fit.problem.half * (fit.rows * np.log(shrunk) + np.log1p(scales * powers).sum(1))
    gains += np.log(
        [SETTINGS.prior_of_none] + [(1 - SETTINGS.prior_of_none) / len(SCALES)] * len(SCALES)
    )
    gain = float(logsumexp(gains))
    weights, means = np.exp(gains - gain), variances * scores
    mean = weights @ means
    variance = fit.noise_variance * (weights * shrunk) @ variances
    variance += weights @ np.abs(means - mean) ** 2
    return basis @ mean, basis * np.sqrt(variance), gain
