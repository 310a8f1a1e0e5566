"""A Gaussian over one output's taps, and mixtures of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from tapwise.core.constants import ROUNDING
from tapwise.core.numerics.arrays import Array
from tapwise.core.numerics.tiles import tap_variances


@dataclass(frozen=True)
class Taps:
    """A Gaussian over `mean` (input, lag), with the gain that all its lags add up to (input).

    `spread` is the covariance (tap, tap), or if `is_factor` an F (tap, any) with covariance F·Fᴴ.
    The long engine adds independent `tiles` of these variances (input, frame number, frequency).
    """

    mean: Array
    spread: Array
    is_factor: bool
    gain: Array
    gain_variance: Array
    tiles: Array | None = None

    @classmethod
    def finite(cls, mean: Array, spread: Array, *, is_factor: bool = False) -> "Taps":
        """Taps that end at their last lag, so that the gain is their sum."""
        if is_factor:
            variance = np.sum(np.abs(spread.reshape(*mean.shape, -1).sum(1)) ** 2, axis=1)
        else:
            variance = np.einsum("ikil->i", spread.reshape(*mean.shape, *mean.shape)).real
        return cls(mean, spread, is_factor, mean.sum(1), variance.clip(min=0))

    @cached_property
    def std(self) -> Array:
        squares = np.sum(np.abs(self.spread) ** 2, 1) if self.is_factor else self.spread.diagonal()
        variances = squares.real.clip(min=0).reshape(self.mean.shape)
        if self.tiles is not None:
            variances += tap_variances(self.tiles)[:, : self.mean.shape[1]]
        return np.sqrt(variances)

    def widened(self, errors: Array) -> "Taps":
        """With independent `errors` (input, lag, any) of unknown sign and size."""
        columns = errors.reshape(len(self.spread), -1)
        if self.is_factor:
            spread = np.hstack([self.spread, columns])
        else:
            spread = self.spread + columns @ columns.conj().T
        gain_variance = self.gain_variance + np.sum(np.abs(errors.sum(1)) ** 2, axis=1)
        return replace(self, spread=spread, gain_variance=gain_variance)

    def inflated(self, ratio: float) -> "Taps":
        """With `ratio` times the covariance."""
        spread = self.spread * ratio ** (0.5 if self.is_factor else 1)
        tiles = None if self.tiles is None else ratio * self.tiles
        return replace(self, spread=spread, gain_variance=ratio * self.gain_variance, tiles=tiles)

    def covariance(self, length: int) -> Array:
        """The matrix, with zeros added up to `length` lags."""
        if self.is_factor:
            factor = self.factor(length)
            return factor @ factor.conj().T
        inputs, present = self.mean.shape
        blocks = self.spread.reshape(inputs, present, inputs, present)
        return np.pad(blocks, [(0, 0), (0, length - present)] * 2).reshape(inputs * length, -1)

    def factor(self, length: int) -> Array:
        """An F with the covariance F·Fᴴ, with zeros added up to `length` lags."""
        factor, (inputs, present) = self.spread, self.mean.shape
        if not self.is_factor:
            powers, basis = linalg.eigh(self.spread)
            kept = powers >= ROUNDING * powers[-1]
            factor = basis[:, kept] * np.sqrt(powers[kept].clip(min=0))
        padding = [(0, 0), (0, length - present), (0, 0)]
        return np.pad(factor.reshape(inputs, present, -1), padding).reshape(inputs * length, -1)

    def continued(self, length: int, integrates: Array) -> "Taps":
        """Up to `length` lags, over which the inputs that it `integrates` keep their last tap."""
        inputs, present = self.mean.shape
        if not integrates.any() or present == length:
            return self
        lags = np.arange(length)
        source, is_kept = lags.clip(max=present - 1), (lags < present) | integrates[:, None]
        factor = self.factor(present).reshape(inputs, present, -1)[:, source] * is_kept[..., None]
        spread = factor.reshape(inputs * length, -1)
        return replace(self, mean=self.mean[:, source] * is_kept, spread=spread, is_factor=True)

    def head(self, length: int) -> "Taps":
        """The first `length` lags, with the gain of them all."""
        inputs, present = self.mean.shape
        if present <= length:
            return self
        kept = np.tile(np.arange(present) < length, inputs)
        spread = self.spread[kept] if self.is_factor else self.spread[kept][:, kept]
        return replace(self, mean=self.mean[:, :length], spread=spread)

    def padded_mean(self, length: int) -> Array:
        return np.pad(self.mean, [(0, 0), (0, length - self.mean.shape[1])])


def mix(weights: Array, parts: Sequence[Taps]) -> Taps:
    """The Gaussian with the moments of a mixture, whose `weights` add up to one."""
    if len(parts) == 1:
        return parts[0]
    length = max(part.mean.shape[1] for part in parts)
    means = np.array([part.padded_mean(length) for part in parts])
    mean, gains = np.tensordot(weights, means, 1), np.array([part.gain for part in parts])
    columns = [
        weight**0.5 * np.column_stack([part.factor(length), (part_mean - mean).ravel()])
        for weight, part, part_mean in zip(weights, parts, means, strict=True)
    ]
    gain = weights @ gains
    variances = np.array([part.gain_variance for part in parts]) + np.abs(gains - gain) ** 2
    return Taps(mean, np.hstack(columns), True, gain, weights @ variances)
