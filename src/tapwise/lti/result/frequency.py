"""Spectra of responses, and the bands of their magnitude and phase."""

import numpy as np
from scipy import fft
from scipy.special import ndtri

from tapwise.core.constants import DRAWS
from tapwise.core.numerics.arrays import Array, batches
from tapwise.core.results.base_posterior import LARGEST_MATRIX, require_room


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
    """The `quantiles` of the magnitude, and of the phase about the mean's, along a first axis."""
    turns = np.angle(drawn * mean.conj())
    return np.quantile(np.abs(drawn), quantiles, axis=0), np.quantile(turns, quantiles, axis=0)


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
