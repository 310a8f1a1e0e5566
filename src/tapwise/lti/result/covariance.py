"""The taps' covariance in each of its forms, and the bands of spectra that follow from it."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr
from scipy import fft, linalg
from scipy.special import ndtri

from tapwise.core.constants import DRAWS
from tapwise.core.numerics.arrays import Array, batches
from tapwise.core.numerics.tiles import to_taps
from tapwise.core.records.signals import whole_number
from tapwise.core.results.base_posterior import LARGEST_MATRIX, require_room
from tapwise.core.results.layout import require, require_all_or_none, require_layout
from tapwise.core.results.quantities import standard_normal

CURE = "Use draws from the posterior, or decimate."
DENSE, FACTORED = {"output tap other_tap": "h_covariance"}, {"output tap component": "h_factor"}
TILED = {"output input tile_frame tile_frequency": "tile_std"}
WEAKEST_POWER = 1e-3  # of the strongest frequency's


class Covariance(ABC):
    is_long = False
    """Whether the taps are too many for draws of their spectra, or to be plotted one by one."""

    @abstractmethod
    def root(self, output: int) -> Array:
        """R (tap, any), such that the covariance is R·Rᴴ."""

    @abstractmethod
    def step_std(self, inputs: int) -> Array:
        """The deviation of the taps' running sum: (output, input, lag)."""

    def dense(self, output: int) -> Array:
        root = self.root(output)
        require_room(len(root), len(root), CURE)
        return root @ root.conj().T

    def spectrum_bands(
        self, spectra: Array, cycles: Array, quantiles: Array
    ) -> tuple[Array, Array]:
        """The bands of magnitude and phase. `spectra` has the mean's, and then any draws'."""
        return sampled_bands(spectra[0], spectra[1:], quantiles)

    def errors(self, output: int, count: int, rng: np.random.Generator) -> Array:
        """Draws about the mean: (tap, count)."""
        root = self.root(output)
        return root @ standard_normal(rng, (root.shape[1], count), root)

    def draws(self, mean: Array, count: int, seed: int | np.random.Generator | None) -> Array:
        """Responses (count, output, input, lag) about this `mean`."""
        require_room(whole_number(count, "count", 1), mean.size, "Ask for fewer draws.")
        rng = np.random.default_rng(seed)
        errors = [self.errors(output, count, rng) for output in range(len(mean))]
        return mean + np.moveaxis(np.array(errors), 2, 0).reshape(count, *mean.shape)

    def columns(self, output: int, height: int) -> Iterator[Array]:
        """Parts (tap, any) of a root, each narrow enough to be made `height` tall."""
        root = self.root(output)
        return (root[:, batch] for batch in batches(root.shape[1], height))


@dataclass(frozen=True)
class Factored(Covariance):
    """`roots` is (output, tap, any)."""

    roots: Array

    def root(self, output: int) -> Array:
        return self.roots[output]

    def step_std(self, inputs: int) -> Array:
        by_input = self.roots.reshape(len(self.roots), inputs, -1, self.roots.shape[2])
        return np.linalg.norm(by_input.cumsum(2), axis=3)


@dataclass(frozen=True)
class Tiled(Covariance):
    """Independent tiles of deviation `tile_std` (output, input, frame number, frequency), plus the
    few columns of `factor`. Derived deviations come from draws, and are the same every time.
    """

    is_long = True
    factor: Factored
    tile_std: Array

    def root(self, output: int) -> Array:
        factor, std = self.factor.root(output), self.tile_std[output]
        require_room(len(factor), len(factor), CURE)
        parts = []
        for chosen in batches(std.size, std.size):
            units = np.zeros((len(chosen), std.size))
            units[np.arange(len(chosen)), chosen] = 1
            parts.append(self._as_taps(units.reshape(-1, *std.shape) * std))
        return np.hstack([*parts, factor])

    def errors(self, output: int, count: int, rng: np.random.Generator) -> Array:
        return self._from_tiles(output, count, rng) + self.factor.errors(output, count, rng)

    def columns(self, output: int, height: int) -> Iterator[Array]:
        rng = np.random.default_rng(0)
        yield from self.factor.columns(output, height)
        for batch in batches(DRAWS, height):
            yield self._from_tiles(output, len(batch), rng) / DRAWS**0.5

    def step_std(self, inputs: int) -> Array:
        outputs, taps, _ = self.factor.roots.shape
        variances = np.zeros((outputs, inputs, taps // inputs))
        for output, variance in enumerate(variances):
            for part in self.columns(output, taps):
                variance += np.sum(part.reshape(*variance.shape, -1).cumsum(1) ** 2, axis=2)
        return np.sqrt(variances)

    def spectrum_bands(
        self, spectra: Array, cycles: Array, quantiles: Array
    ) -> tuple[Array, Array]:
        return gaussian_bands(spectra[0], self.spectrum_variance(cycles), quantiles)

    def spectrum_variance(self, cycles: Array) -> Array:
        """E|H(f) - its mean|² at these `cycles` per sample: (output, input, frequency)."""
        outputs, inputs, _, frame = self.tile_std.shape
        folded = np.abs(cycles - cycles.round())
        by_band = frame * np.sum(self.tile_std**2, axis=2).reshape(-1, frame)
        variance = np.array(
            [np.interp(2 * frame * folded - 0.5, range(frame), band) for band in by_band]
        )
        columns = self.factor.roots.reshape(outputs * inputs, -1, self.factor.roots.shape[2])
        size = 4 * columns.shape[1]
        powers = np.sum(np.abs(np.fft.rfft(columns, size, axis=1)) ** 2, axis=2)
        variance += [np.interp(size * folded, np.arange(len(power)), power) for power in powers]
        return variance.reshape(outputs, inputs, -1)

    def _from_tiles(self, output: int, count: int, rng: np.random.Generator) -> Array:
        std = self.tile_std[output]
        return self._as_taps(std * rng.standard_normal((count, *std.shape)))

    def _as_taps(self, tiles: Array) -> Array:
        """(any, input, frame number, frequency) to (tap, any)."""
        lags = self.factor.roots.shape[1] // tiles.shape[1]
        return to_taps(tiles)[..., :lags].reshape(len(tiles), -1).T


@dataclass(frozen=True)
class Dense(Covariance):
    """`values` (output, tap, tap) may be singular."""

    values: Array

    @cached_property
    def roots(self) -> Array:
        roots = []
        for covariance in self.values:
            scale = np.sqrt(covariance.diagonal().real.clip(min=1e-300))
            powers, basis = linalg.eigh(covariance / np.outer(scale, scale))
            # The symmetric root, unlike the eigenvectors, changes smoothly with the covariance.
            roots.append(scale[:, None] * (basis * np.sqrt(powers.clip(min=0))) @ basis.conj().T)
        return np.array(roots)

    def root(self, output: int) -> Array:
        return self.roots[output]

    def dense(self, output: int) -> Array:
        return self.values[output]

    def step_std(self, inputs: int) -> Array:
        taps = self.values.shape[1] // inputs
        blocks = self.values.reshape(-1, inputs, taps, inputs, taps)
        sums = np.einsum("oikil->oikl", blocks).cumsum(2).cumsum(3)
        return np.sqrt(np.einsum("oikk->oik", sums).real.clip(min=0))


def covariance_of(dataset: xr.Dataset) -> Covariance:
    """The covariance of the shown taps, in whichever form it is stored."""
    is_factored = "h_factor" in dataset or "tile_std" in dataset
    require_layout(dataset, FACTORED if is_factored else DENSE)
    require_all_or_none(dataset, TILED)
    values = dataset.h_factor.values if is_factored else dataset.h_covariance.values
    taps = dataset.sizes["input"] * dataset.sizes["lag"]
    fits = values.shape[1] == taps and (is_factored or values.shape[2] == taps)
    require(fits, "its covariance is not that of its taps")
    if "tile_std" in dataset:
        return Tiled(Factored(values), dataset.tile_std.values)
    return Factored(values) if is_factored else Dense(values)


def even_grid(responses: Array, lags: Array) -> tuple[Array, Array]:
    """Cycles per sample up to ½, from 0 or for complex taps from -½; and the spectra there."""
    is_complex, count = np.iscomplexobj(responses), max(257, 2 * len(lags) + 1)
    if count * responses[..., 0].size > LARGEST_MATRIX // 4:
        count = len(lags) + 3 - len(lags) % 2 if is_complex else len(lags) // 2 + 2
    require_room(count, responses[..., 0].size, "Ask for fewer draws.")
    cycles = np.linspace(-0.5 * is_complex, 0.5, count)
    if is_complex:
        spectra = fft.fft(responses, count - 1)[..., np.arange(count) - count // 2]
    else:
        spectra = fft.rfft(responses, 2 * (count - 1))
    spectra *= np.exp(-2j * np.pi * lags[0] * cycles)
    return cycles, spectra


def spectra_at(responses: Array, lags: Array, cycles: Array) -> Array:
    require_room(len(cycles), responses[..., 0].size, "Ask for fewer frequencies.")
    spectra = np.empty((*responses.shape[:-1], len(cycles)), complex)
    for batch in batches(len(cycles), len(lags)):
        spectra[..., batch] = responses @ np.exp(-2j * np.pi * np.outer(lags, cycles[batch]))
    return spectra


def sampled_bands(mean: Array, drawn: Array, quantiles: Array) -> tuple[Array, Array]:
    """The bands of the magnitude, and of the phase about the mean's, from draws on a first axis.

    An error across the mean can only raise the magnitude. Where the mean is lost in its error,
    nearly every draw is therefore larger than it. So the lower bound counts only the error along
    the mean, and then reaches zero.
    """
    turned, size = drawn * np.exp(-1j * np.angle(mean)), np.abs(mean)
    lower = np.quantile(turned.real, quantiles[0], axis=0).clip(0, size)
    upper = np.quantile(np.abs(drawn), quantiles[1], axis=0).clip(min=size)
    return np.array([lower, upper]), np.quantile(np.angle(drawn * mean.conj()), quantiles, axis=0)


def gaussian_bands(mean: Array, variance: Array, quantiles: Array) -> tuple[Array, Array]:
    """`sampled_bands` for a circular Gaussian error, from a table over |mean| / std."""
    normals = ndtri((np.arange(DRAWS) + 0.5) / DRAWS) / 2**0.5
    errors = (normals[:, None] + 1j * normals).ravel()
    table = np.geomspace(0.01, 100, 64)
    magnitudes, turns = sampled_bands(table + 0j, table + errors[:, None], quantiles)
    std = np.sqrt(variance)
    ratio = np.abs(mean) / std.clip(min=1e-300)
    offsets = np.array([np.interp(ratio, table, bound - table) for bound in magnitudes])
    scaled = np.array([np.interp(ratio, table, bound * (1 + table)) for bound in turns])
    return (np.abs(mean) + std * offsets).clip(min=0), scaled / (1 + ratio)


def excited_band(result: xr.Dataset) -> tuple[float, float]:
    """The cycles per sample between which some real input is within 30 dB of its peak.

    Above the peak, power counts per octave, so that a logarithmic sweep or a step keeps its top.
    """
    lowest = 1 / int(result.record_length.max()) if "record_length" in result else 0.0
    lowest = min(lowest or 0.5 / result.sizes["lag"], 0.05)
    if "input_power" not in result:
        return lowest, 0.5
    cycles, power = result.record_frequency.values, result.input_power.values
    per_octave = power * np.maximum(cycles[:, None] / cycles[power.argmax(0)], 1)
    is_hit = bool(result.input_is_hit)
    heard = np.flatnonzero(((power if is_hit else per_octave) >= WEAKEST_POWER).any(1))
    edges = np.concatenate([[lowest], (cycles[1:] + cycles[:-1]) / 2, [0.5]])
    return (float(edges[heard[0]]), float(edges[heard[-1] + 1])) if len(heard) else (lowest, 0.5)
