"""A receiver's delay and carrier offset, searched together.

The cross-ambiguity function correlates the signals at every lag and every frequency shift:

    A(lag, f) = Σ conj u[n - lag] · y[n] · e^(-2πi·f·n).

A path shows as a peak at its delay and its Doppler shift, to which a carrier offset adds. Shifting
y is rolling its spectrum, so each f costs one inverse FFT.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, signal

from tapwise.core.align.survey import loudest_stretch
from tapwise.core.constants import STRONG_EVIDENCE
from tapwise.core.numerics.arrays import Array, batches, delayed

SHIFTS = 1024
# Samples of the input, and lags to each side. A weak signal needs the second, and a late one the
# third. The shifts lie 1 / samples apart, so the second covers an eighth of a cycle per sample.
SEARCHES = ((SHIFTS, 2**12), (4 * SHIFTS, 2**14), (SHIFTS, 2**16))


class Cell(NamedTuple):
    """`shift` is in cycles per sample."""

    lag: int
    shift: float


def strongest_cell(u: Array, y: Array) -> Cell | None:
    """For two whitened channels; None if nothing stands out."""
    plain = np.abs(signal.correlate(y, u)) ** 2
    lag = int(plain.argmax()) - len(u) + 1
    # A lag that holds a good part of the power needs no search.
    if plain.max() < np.vdot(u, u).real * np.vdot(y, y).real / 4:
        searches = dict.fromkeys(tuple(np.minimum(search, len(u))) for search in SEARCHES)
        found = (_strongest_lag(u, y, *search) for search in searches)
        if (searched := next((each for each in found if each is not None), None)) is None:
            return None
        lag = searched
    shifts, power = doppler_profile(u, y, [lag])
    return Cell(lag, float(shifts[power.argmax()]))


def doppler_profile(u: Array, y: Array, lags: Array | list[int]) -> tuple[Array, Array]:
    """Frequencies, four to a cycle over the record, and Σ|A|² over the `lags` at each."""
    size = fft.next_fast_len(4 * len(y))
    power = sum(np.abs(fft.fft(delayed(u, lag).conj() * y, size)) ** 2 for lag in lags)
    return fft.fftfreq(size), np.asarray(power, float)


def _strongest_lag(u: Array, y: Array, length: int, reach: int) -> int | None:
    # The middle of the record is the likeliest to have been received, whatever the delay.
    excerpt = loudest_stretch((u * np.hanning(len(u)) ** 0.1)[None], length)
    first = max(excerpt.start - reach, 0)
    heard = y[first : excerpt.stop + reach]
    step = fft.next_fast_len(2 + len(heard) // length)
    size, shifts = step * length, min(SHIFTS, length)
    sent, spectrum = fft.fft(u[excerpt], size).conj(), fft.fft(heard, size)
    rolled = sliding_window_view(np.tile(np.roll(spectrum, shifts // 2 * step), 2), size)[::step]
    peaks, places, floor = np.zeros(shifts), np.zeros(shifts, int), np.zeros(size, np.float32)
    for batch in batches(shifts, 8 * size):
        power = np.abs(fft.ifft(rolled[batch] * sent, overwrite_x=True)) ** 2
        peaks[batch], places[batch], floor = power.max(1), power.argmax(1), floor + power.sum(0)
    # Noise alone is exponential, so its largest value is near the logarithm of the cells' count.
    least = (np.log(size * shifts) + 3 * STRONG_EVIDENCE) * floor[places] / shifts
    # A chirp trades delay for shift, so the smallest shift is taken that does about as well.
    rivals = np.flatnonzero((peaks > least) & (peaks > peaks.max() / 3))
    if not len(rivals):
        return None
    best = places[rivals[np.abs(rivals - shifts // 2).argmin()]]
    return int(first - excerpt.start + best - size * (best >= len(heard)))
