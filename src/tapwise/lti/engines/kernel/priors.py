"""Priors over one input's taps.

Each is K[i, j] = c · e^(-(i+j)/τ) · r(|i-j|), with lags counted from the onset:

    ridge   no decay, and independent taps
    dc      r(d) = rho^d
    tc      r(d) = e^(-d/τ), which is c·λ^max(i,j)
    ss      r(d) = (3e^(-d/3τ) - e^(-d/τ)) / 2, the second-order stable spline

Taps before the onset are independent, with a variance of their own.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from tapwise.core.numerics.arrays import Array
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
