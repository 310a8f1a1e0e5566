"""Whitening and correlating a pair's windows.

A positive lag means that the second station records a wave after the first.
"""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from tapwise.core.numerics.arrays import Array


def whitened_spectra(windows: Array, *, one_bit: bool, passband: Array | float = 1.0) -> Array:
    """Spectra of `windows` (…, time), whitened to the magnitude `passband`, then clipped."""
    spectra = passband * np.sign(fft.rfft(windows.astype(float)))
    if one_bit:
        return fft.rfft(np.sign(fft.irfft(spectra, windows.shape[-1])), norm="ortho")
    return spectra


def correlations(first: Array, second: Array, length: int, lags: range) -> Array:
    """Circular correlations (…, lags) from the spectra of windows of `length` samples."""
    return fft.irfft(first.conj() * second, length)[..., np.asarray(lags)]


def independent_frequencies(longest_lag: int, sample_rate: float, band: Sequence[float]) -> Array:
    """The frequencies in `band` at which the real spectrum has independent errors."""
    frequency = fft.rfftfreq(2 * longest_lag, 1 / sample_rate)
    return frequency[(frequency >= band[0] * (1 - 1e-9)) & (frequency <= band[1] * (1 + 1e-9))]
