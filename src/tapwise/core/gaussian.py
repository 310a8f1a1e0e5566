"""A Gaussian over taps, and mixtures of them."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from tapwise.core.arrays import Array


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
