"""The evidence of priors whose inverse is tridiagonal, at a fifth of the usual work.

Under `dc`, `tc` and `ridge` the taps are a Markov chain: K = D·R·D, where D holds each tap's
deviation and R⁻¹ is tridiagonal. With M = R⁻¹ + D·G·D,

    log|I + GK| = log|M| - log|R⁻¹|,    and the posterior mean is D·M⁻¹·D·b.

So one Cholesky factor gives the evidence, and the tridiagonal part of M⁻¹ gives its gradient.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from tapwise.core.numerics.arrays import Array
from tapwise.core.numerics.statistics import Statistics
from tapwise.lti.engines.kernel.priors import KernelPrior


class Precision(NamedTuple):
    """S·K⁻¹·S for a diagonal scale S."""

    diagonal: Array
    beside: Array
    log_determinant: float

    def inner(self, diagonal: Array, beside: Array) -> float:
        """Its inner product with a symmetric matrix that has these two diagonals."""
        return float(self.diagonal @ diagonal + 2 * self.beside @ beside)


class MarkovSolution:
    """Raises `LinAlgError` if rounding has made M indefinite."""

    def __init__(
        self, statistics: Statistics, priors: Sequence[KernelPrior], parameters: Array
    ) -> None:
        self._priors = priors
        self._scale = self._chain(parameters)[0]
        precision, size = self._precision(parameters), len(self._scale)
        system = statistics.gram * np.outer(self._scale, self._scale)
        system.flat[:: size + 1] += precision.diagonal
        system.flat[size :: size + 1] += precision.beside
        self._factor = linalg.cholesky(system, lower=True, overwrite_a=True, check_finite=False)
        scaled = linalg.cho_solve((self._factor, True), self._scale * statistics.cross)
        self._products = np.abs(scaled) ** 2, (scaled[1:] * scaled[:-1].conj()).real
        self.misfit = statistics.residual_energy(self._scale * scaled)
        self.misfit += precision.inner(*self._products)
        self.log_determinant = 2 * np.log(self._factor.diagonal().real).sum()
        self.log_determinant -= precision.log_determinant

    def changes(self, points: Sequence[Array], noise_variance: float) -> Array:
        """To first order and up to a constant, log|I + GK| + misfit / s² at nearby parameters."""
        (invert,) = linalg.get_lapack_funcs(["potri"], [self._factor])
        inverse = invert(self._factor, lower=True)[0].real
        moments = [inverse.diagonal(-k) + self._products[k] / noise_variance for k in (0, 1)]
        precisions = map(self._precision, points)
        return np.array([each.inner(*moments) - each.log_determinant for each in precisions])

    def _chain(self, parameters: Array) -> Array:
        pairs = zip(self._priors, parameters, strict=True)
        return np.hstack([prior.chain(values) for prior, values in pairs])

    def _precision(self, parameters: Array) -> Precision:
        """Each tap, less what the one before predicts, is independent of the rest."""
        deviations, correlations = self._chain(parameters)
        ratios, weights = self._scale / deviations, 1 / (1 - correlations**2)
        diagonal = ratios**2 * (weights + np.append((weights * correlations**2)[1:], 0))
        beside = -(weights * correlations * ratios)[1:] * ratios[:-1]
        return Precision(diagonal, beside, float(np.log(weights * ratios**2).sum()))
