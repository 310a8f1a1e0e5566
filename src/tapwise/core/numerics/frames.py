"""Short-time spectra, on frames that overlap by half."""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, signal

from tapwise.core.numerics.arrays import Array

# Stored covariances are in a basis made from this window, so it must never change.
KAISER_BETA = 3 * np.pi


@cache
def window(frame: int) -> Array:
    """2·`frame` samples, with w[n]² + w[n + frame]² = 1. It leaks little to far frequencies."""
    return signal.windows.kaiser_bessel_derived(2 * frame, KAISER_BETA)


def _segments(values: Array, frame: int) -> Array:
    """(…, frame number, 2·frame), where number j is centred on samples j·frame to (j + 1)·frame."""
    ends = frame // 2, frame // 2 + -values.shape[-1] % frame
    padded = np.pad(values, [(0, 0)] * (values.ndim - 1) + [ends])
    return sliding_window_view(padded, 2 * frame, axis=-1)[..., ::frame, :]


def spectra(values: Array, frame: int) -> Array:
    """(…, frame number, frame + 1) from 0 to ½ cycle per sample. White noise keeps its variance.

    Complex values get all 2·frame frequencies, in the FFT's order.
    """
    taper = (window(frame) / frame**0.5).astype(np.float32)
    if np.iscomplexobj(values):
        return fft.fft(_segments(values.astype(np.complex64), frame) * taper)
    return fft.rfft(_segments(values.astype(np.float32), frame) * taper)


def powers(values: Array, frame: int) -> Array:
    return np.abs(spectra(values, frame)).astype(float) ** 2


def shares(mask: Array, frame: int) -> Array:
    """How much of each frame's window falls where `mask` is true."""
    return np.einsum("jn,n->j", _segments(1.0 * mask, frame), window(frame) ** 2 / frame)
