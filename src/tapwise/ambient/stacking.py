"""The two estimators of the response between a pair of stations.

CCF is the stack of whitened correlations. MIR is the posterior mean of the two-sided response,
with each window used in both directions. In both, a positive lag means that the second station
records a wave after the first.
"""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from tapwise.arrays import Array
from tapwise.lti.statistics import Statistics, valid_statistics


def two_sided_lags(taps: int) -> range:
    return range(-(taps // 2), taps - taps // 2)


def whitened_spectra(windows: Array, *, one_bit: bool, passband: Array | float = 1.0) -> Array:
    """Spectra of `windows` (…, time), whitened to the magnitude `passband`, then clipped."""
    spectra = passband * np.sign(fft.rfft(windows.astype(float)))
    if one_bit:
        return fft.rfft(np.sign(fft.irfft(spectra, windows.shape[-1])), norm="ortho")
    return spectra


def correlations(first: Array, second: Array, length: int, lags: range) -> Array:
    """Circular correlations (…, lags) from the spectra of windows of `length` samples."""
    return fft.irfft(first.conj() * second, length)[..., np.asarray(lags)]


def two_way_statistics(first: Array, second: Array, lags: range, *, one_bit: bool) -> Statistics:
    """Valid-convolution statistics of raw windows (window, time), in both directions."""
    if one_bit:
        first, second = np.sign(first), np.sign(second)
    return valid_statistics(np.concatenate([first, second]), np.concatenate([second, first]), lags)


def real_spectrum(response: Array, lags: Array, frequency: Array, sample_rate: float) -> Array:
    """The real part of the spectrum of `response` (…, lags), which Aki's relation predicts.

    A response with no negative lags stands for its symmetric extension.
    """
    weights = np.where(lags > 0, 2.0, 1.0) if lags[0] >= 0 else 1.0
    return (response * weights) @ np.cos(2 * np.pi * np.outer(lags / sample_rate, frequency))


def independent_frequencies(longest_lag: int, sample_rate: float, band: Sequence[float]) -> Array:
    """The frequencies in `band` at which the real spectrum has independent errors."""
    frequency = fft.rfftfreq(2 * longest_lag, 1 / sample_rate)
    return frequency[(frequency >= band[0] * (1 - 1e-9)) & (frequency <= band[1] * (1 + 1e-9))]
