"""Quantities derived from a posterior, with their uncertainty."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtri

from tapwise.core.numerics.arrays import Array
from tapwise.errors import TapwiseError


class Estimate:
    """A quantity with a Gaussian error.

    Attributes
    ----------
    mean, std : float or ndarray
        Of one shape and unit. For several records, each is a list with an array for each.

    Examples
    --------
    >>> u, noise = np.random.default_rng(0).standard_normal((2, 500))
    >>> y = np.convolve(u, [0, 1.0, 0.5])[:500] + 0.01 * noise
    >>> posterior = tapwise.fit(u, y, taps=4)
    >>> posterior.gain
    <Estimate: mean 1.5..., std 0.000...>
    """

    def __init__(self, mean: Any, std: Callable[[], Any]) -> None:
        self.mean, self._std = mean, std

    def __repr__(self) -> str:
        if isinstance(self.mean, np.number):
            return f"<Estimate: mean {self.mean:.6g}, std {self.std:.2g}>"
        if isinstance(self.mean, list):
            return f"<Estimate: mean and std for each of {len(self.mean)} records>"
        return f"<Estimate: mean and std of shape {self.mean.shape}>"

    @cached_property
    def std(self) -> Any:
        """The standard deviation. It is computed on first use, since it can cost far more.

        Examples
        --------
        >>> u, noise = np.random.default_rng(0).standard_normal((2, 500))
        >>> y = np.convolve(u, [0, 1.0, 0.5])[:500] + 0.01 * noise
        >>> posterior = tapwise.fit(u, y, taps=4)
        >>> print(posterior.gain.std < 0.001)
        True
        """
        return self._std()


@dataclass(frozen=True)
class FrequencyResponse:
    """What `Posterior.frequency_response` returns.

    Attributes
    ----------
    frequency : ndarray
        In Hz, or in cycles per sample if the sample rate is not known.
    mean : complex ndarray, shape ([output,] [input,] frequency)
        In output units per input unit.
    phase : ndarray
        Of the mean, in unwrapped radians.
    magnitude_band, phase_band : ndarray
        The lower and the upper bound, stacked along a first axis.

    Examples
    --------
    >>> u, noise = np.random.default_rng(0).standard_normal((2, 500))
    >>> y = np.convolve(u, [0, 1.0, 0.5])[:500] + 0.01 * noise
    >>> posterior = tapwise.fit(u, y, taps=4)
    >>> posterior.frequency_response()
    <FrequencyResponse: 257 frequencies from 0 to 0.5>
    """

    frequency: Array
    mean: Array
    magnitude_band: Array
    phase: Array
    phase_band: Array

    def __repr__(self) -> str:
        return f"<FrequencyResponse: {frequency_range(self.frequency)}>"


def frequency_range(frequency: Array) -> str:
    return f"{len(frequency)} frequencies from {frequency[0]:.3g} to {frequency[-1]:.3g}"


def band_quantiles(level: float) -> Array:
    if not 0 < level < 1:
        raise TapwiseError(f"level is a probability between 0 and 1, such as 0.95, not {level!r}.")
    return np.array([1 - level, 1 + level]) / 2


def z_score(level: float) -> float:
    """The half-width of a central interval, in standard deviations."""
    return float(ndtri(band_quantiles(level)[1]))


def coverage(mean: Array, std: Array, truth: Array, level: float) -> float:
    """The share of values whose central interval holds the truth."""
    return float(np.mean(np.abs(mean - truth) <= z_score(level) * std))


def fit_percent(observed: Array, simulated: Array) -> Array:
    """100·(1 - ‖y - ŷ‖ / ‖y - ȳ‖) along the first axis, leaving out gaps."""
    error = np.nansum(np.abs(observed - simulated) ** 2, axis=0)
    spread = np.nansum(np.abs(observed - np.nanmean(observed, axis=0)) ** 2, axis=0)
    return 100 * (1 - np.sqrt(error / spread))


def standard_normal(rng: np.random.Generator, shape: tuple[int, ...], like: Array) -> Array:
    """Unit-variance noise, circular if `like` is complex."""
    if np.iscomplexobj(like):
        return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)
    return rng.standard_normal(shape)


def part_of(response: FrequencyResponse, kept: Array | slice) -> FrequencyResponse:
    """The `response` at only the frequencies that `kept` selects."""
    parts = response.mean, response.magnitude_band, response.phase, response.phase_band
    return FrequencyResponse(response.frequency[kept], *(part[..., kept] for part in parts))


def root_of(covariance: Array) -> Array:
    """R such that R·Rᴴ is the `covariance`, which may be singular."""
    variances, axes = np.linalg.eigh(covariance)
    return axes * np.sqrt(variances.clip(min=0))
