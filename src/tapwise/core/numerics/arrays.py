"""The array type used in annotations, batching that bounds memory, and small array tools."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

Array = NDArray[Any]
VALUES_PER_BATCH = 2**20


def batches(length: int, width: int) -> Iterator[Array]:
    """Consecutive sample numbers, few enough that a (batch, width) array stays small."""
    size = max(1, VALUES_PER_BATCH // width)
    for start in range(0, length, size):
        yield np.arange(start, min(start + size, length))


def record_batches(lengths: Array, width: int) -> Iterator[tuple[int, Array]]:
    for record, length in enumerate(lengths):
        for times in batches(length, width):
            yield record, times


def runs(mask: Array) -> Array:
    """The start and stop of each unbroken run of true values: (run, 2)."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def energy(values: Array) -> float:
    """The sum of squares, which is never quite zero, so that it can divide."""
    return float(np.vdot(values, values).real) + 1e-100


def effective_count(energies: Array) -> float:
    """How many of the samples hold the energy: (Σe)² / Σe², or 0 if there is none (Kish 1965).

    It is 1 for a single step or hit, and about a third of the samples for Gaussian noise.
    """
    shares = energies / (energies.max(initial=0) or 1.0)
    return float(shares.sum() ** 2 / max(shares @ shares, 1.0))


def running_mean(values: Array, width: int) -> Array:
    """The running mean along the last axis, in which one large value does not swamp later ones."""
    ends = [(0, 0)] * (values.ndim - 1) + [(width // 2, (width - 1) // 2)]
    return sliding_window_view(np.pad(values, ends, "symmetric"), width, axis=-1).mean(-1)


def delayed(signal: Array, lag: int) -> Array:
    """signal[n - lag], and zero where that is outside the signal."""
    shifted, kept = np.zeros_like(signal), max(len(signal) - abs(lag), 0)
    if lag >= 0:
        shifted[len(signal) - kept :] = signal[:kept]
    else:
        shifted[:kept] = signal[len(signal) - kept :]
    return shifted


def rotation(cycles_per_sample: float, length: int) -> Array:
    """e^(2πi·f·n), from n = 0."""
    return np.exp(2j * np.pi * cycles_per_sample * np.arange(length))


def transforms(is_complex: bool) -> tuple[Callable[..., Array], Callable[..., Array]]:
    """The FFT and its inverse. Real signals need only half of the spectrum."""
    return (fft.fft, fft.ifft) if is_complex else (fft.rfft, fft.irfft)
