"""Spectra of responses, and the bands of their magnitude and phase."""

import numpy as np
import xarray as xr
from scipy import fft
from scipy.special import ndtri

from tapwise.core.constants import DRAWS
from tapwise.core.numerics.arrays import Array, batches
from tapwise.core.results.base_posterior import LARGEST_MATRIX, require_room

WEAKEST_POWER = 1e-3  # of the strongest frequency's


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
    """The same for a circular Gaussian error. It is tabulated over |mean| / std."""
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
