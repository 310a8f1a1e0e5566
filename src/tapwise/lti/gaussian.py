"""The model that the three time-invariant solvers share, and what they return."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from tapwise.arrays import Array


@dataclass(frozen=True)
class Objective:
    """E[‖y - Xh‖²] / 2s² + kl_weight · KL(q ‖ N(0, I / prior_precision)).

    `noise` is s itself, or where s² comes from: the expected squared `residual`, or the
    `output_variance`.
    """

    prior_precision: float
    kl_weight: float
    noise: float | Literal["residual", "output_variance"]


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


def kl_weight(weighting: str, pairs: int, directions: int = 1) -> float:
    """The weight of the KL term against the summed log-likelihood.

    The paper's code minimises the mean over rows plus (1 + 1/pairs) · KL, where each pair gives a
    row for each direction in which it is used.
    """
    return {"paper": directions * (pairs + 1.0), "elbo": 1.0}[weighting]
