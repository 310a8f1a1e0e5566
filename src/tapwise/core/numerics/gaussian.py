"""Linear regression with Gaussian errors: its statistics, its posterior, and mixtures of those."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import linalg

from tapwise.core.constants import ROUNDING
from tapwise.core.numerics.arrays import Array

NOISE_ITERATIONS = 200
NOISE_TOLERANCE = 1e-7


@dataclass(frozen=True)
class Statistics:
    """XᴴX, Xᴴy, yᴴy and the number of rows of X. Statistics of separate records add."""

    gram: Array
    cross: Array
    energy: float
    rows: int

    def __add__(self, other: "Statistics") -> "Statistics":
        return Statistics(
            self.gram + other.gram,
            self.cross + other.cross,
            self.energy + other.energy,
            self.rows + other.rows,
        )

    @classmethod
    def from_joint(cls, joint: Array, rows: int) -> "Statistics":
        """The statistics in the Gram matrix of [X y]."""
        return cls(joint[:-1, :-1], joint[:-1, -1], float(joint[-1, -1].real), rows)

    def residual_energy(self, taps: Array) -> float:
        """‖y - X·taps‖²."""
        return self.energy + float(np.vdot(taps, self.gram @ taps - 2 * self.cross).real)


@dataclass(frozen=True)
class Gaussian:
    """A posterior over taps: mean (taps,) and covariance (taps, taps)."""

    mean: Array
    covariance: Array
    noise_variance: float

    @property
    def std(self) -> Array:
        return np.sqrt(self.covariance.diagonal().real.clip(min=0))


def mixture(parts: Iterable[tuple[float, Gaussian]]) -> Gaussian:
    """The Gaussian with the moments of a weighted mixture. Parts are taken one at a time."""
    remaining = iter(parts)
    total, merged = next(remaining)
    for weight, part in remaining:
        total += weight
        share, gap = weight / total, part.mean - merged.mean
        covariance = (1 - share) * (merged.covariance + share * np.outer(gap, gap.conj()))
        merged = Gaussian(
            merged.mean + share * gap,
            covariance + share * part.covariance,
            (1 - share) * merged.noise_variance + share * part.noise_variance,
        )
    return merged


def triangular_solve(factor: Array, right: Array, trans: int) -> Array:
    """L⁻¹·right, or L⁻ᴴ·right if `trans` is 2. SciPy's wrapper would take longer than the work."""
    if not len(factor):
        return right
    solve = linalg.lapack.ztrtrs if np.iscomplexobj(factor) else linalg.lapack.dtrtrs
    return solve(factor, right, lower=1, trans=trans)[0]


@dataclass(frozen=True)
class Objective:
    """E[‖y - Xh‖²] / 2s² + kl_weight · KL(q ‖ N(0, I / prior_precision)).

    `noise` is s itself, or where s² comes from: the expected squared `residual`, or the
    `output_variance`.
    """

    prior_precision: float
    kl_weight: float
    noise: float | Literal["residual", "output_variance"]


def ridge_posterior(statistics: Statistics, objective: Objective, *, diagonal: bool) -> Gaussian:
    """The Gaussian that minimises `objective`, among all or among the `diagonal` ones.

    With Gram matrix G, cross term b, KL weight w and prior precision a, let P = G/s² + w·a·I. The
    mean is P⁻¹b/s². The covariance is w·P⁻¹, or w / diag(P) if it is diagonal.
    """
    # In the Gram matrix's eigenbasis, each trial noise level costs O(taps).
    powers, basis = linalg.eigh(statistics.gram, driver="evd")
    powers = powers.clip(min=0)
    cross = basis.conj().T @ statistics.cross
    spread_powers = statistics.gram.diagonal().real if diagonal else powers
    weight = objective.kl_weight

    def moments(noise_variance: float) -> tuple[Array, Array]:
        ridge = weight * objective.prior_precision * noise_variance
        return cross / (powers + ridge), weight * noise_variance / (spread_powers + ridge)

    if isinstance(objective.noise, str):
        noise_variance = statistics.energy / statistics.rows
    else:
        noise_variance = objective.noise**2
    for _ in range(NOISE_ITERATIONS if objective.noise == "residual" else 0):
        mean, variances = moments(noise_variance)
        misfit = statistics.energy + np.vdot(mean, powers * mean - 2 * cross).real
        previous = noise_variance
        misfit = max(misfit, ROUNDING * statistics.energy)
        noise_variance = float(misfit + spread_powers @ variances) / statistics.rows
        if abs(noise_variance - previous) <= NOISE_TOLERANCE * previous:
            break

    mean, variances = moments(noise_variance)
    covariance = np.diag(variances) if diagonal else (basis * variances) @ basis.conj().T
    return Gaussian(basis @ mean, covariance, noise_variance)
