"""Priors over one input's taps.

Each is K[i, j] = c · e^(-(i+j)/τ) · r(|i-j|), with lags counted from the onset:

    ridge   no decay, and independent taps
    dc      r(d) = rho^d
    tc      r(d) = e^(-d/τ), which is c·λ^max(i,j)
    ss      r(d) = (3e^(-d/3τ) - e^(-d/τ)) / 2, the second-order stable spline

Taps before the onset are independent, with a variance of their own.

Under `dc`, `tc` and `ridge` the taps are a Markov chain: K = D·R·D, where D holds each tap's
deviation and R⁻¹ is tridiagonal. With M = R⁻¹ + D·G·D,

    log|I + GK| = log|M| - log|R⁻¹|,    and the posterior mean is D·M⁻¹·D·b.

So one Cholesky factor gives the evidence, and the tridiagonal part of M⁻¹ gives its gradient.
That is a fifth of the usual work.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from tapwise.core.numerics.arrays import Array
from tapwise.core.numerics.gaussian import Statistics
from tapwise.lti.engines.kernel.settings import SETTINGS

PRIORS = ("dc", "tc", "ss", "ridge")
# A prior's parameters are the leading ones of (log c, log τ, atanh rho).
SHAPE_PARAMETERS = {"ridge": 1, "tc": 2, "ss": 2, "dc": 3}


@dataclass(frozen=True)
class KernelPrior:
    """A kernel family for `taps` taps, whose decay begins at index `onset`."""

    family: str
    taps: int
    onset: int = 0

    @property
    def free(self) -> list[int]:
        """Which of (log c, log τ, atanh rho, log variance before the onset) matter."""
        shape = list(range(SHAPE_PARAMETERS[self.family]))
        return [*shape, 3] if self.onset > 0 else shape

    def covariance(self, parameters: Array) -> Array:
        """(taps, taps), in units of the noise variance."""
        log_scale, log_decay, correlation, log_early = parameters
        distance = np.arange(self.taps - self.onset)
        decay = np.exp(-distance / np.exp(log_decay))
        match self.family:
            case "ridge":
                row, decay = 1.0 * (distance == 0), np.ones(len(distance))
            case "dc":
                row = np.tanh(correlation) ** distance
            case "tc":
                row = decay
            case _:
                row = (3 * np.cbrt(decay) - decay) / 2
        envelope = np.exp(log_scale / 2) * decay.clip(min=SETTINGS.smallest_envelope)
        late = linalg.toeplitz(row * (np.abs(row) > SETTINGS.smallest_correlation))
        late *= np.outer(envelope, envelope)
        if not self.onset:
            return late
        covariance = np.exp(log_early) * np.eye(self.taps)
        covariance[self.onset :, self.onset :] = late
        return covariance

    def chain(self, parameters: Array) -> Array:
        """Each tap's deviation, and its correlation with the one before. `ss` is no such chain."""
        log_scale, log_decay, correlation, log_early = parameters
        rate = 0.0 if self.family == "ridge" else np.exp(-log_decay)
        rho = {"ridge": 0.0, "dc": np.tanh(correlation), "tc": np.exp(-rate)}[self.family]
        distance = np.arange(self.taps) - self.onset
        decay = np.exp(-rate * distance.clip(min=0)).clip(min=SETTINGS.smallest_envelope)
        deviations = np.where(distance < 0, np.exp(log_early / 2), np.exp(log_scale / 2) * decay)
        return np.array([deviations, rho * (distance > 0)])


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
