"""A receiver's delay, and how far its carrier lies from the transmitter's.

Both are searched together. The cross-ambiguity function correlates the signals at every lag and
every frequency shift:

    A(lag, f) = Σ conj u[n - lag] · y[n] · e^(-2πi·f·n).

A path shows as a peak at its delay and its Doppler shift, to which a carrier offset adds. Shifting
y is rolling its spectrum, so each f costs one inverse FFT. The offset is then refined in

    y[n] = e^(2πi·offset·n) · Σ h[lag]·u[n - lag] + leak + noise,

where the leak is the receiver's own constant level. If the channel has a steady part, the offset is
where that part lies. If it only fades, the offset is the centre of its Doppler spectrum.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, signal
from scipy.special import softmax

from tapwise.core.align.drift import spread_of_sum
from tapwise.core.align.survey import EXCERPT, Survey, loudest_stretch
from tapwise.core.constants import (
    CLEAR_Z,
    MOST_REFITS,
    NOISE_FLOOR,
    ROUTINE_LAGS,
    ROWS_PER_TERM,
    STRONG_EVIDENCE,
    SUSPECT_Z,
)
from tapwise.core.numerics.arrays import Array, batches, delayed, effective_count, rotation
from tapwise.core.numerics.gram import Lagged, lagged_gram, usable_rows
from tapwise.core.screen.outliers import far_values

SHIFTS = 1024
# Samples of the input, and lags to each side. A weak signal needs the second, and a late one the
# third. The shifts lie 1 / samples apart, so the second covers an eighth of a cycle per sample.
SEARCHES = ((SHIFTS, 2**12), (4 * SHIFTS, 2**14), (SHIFTS, 2**16))
PROFILE_LAGS = 8  # the strongest, whose Doppler spectra are added up
SLOW_COSINES = 32


class Cell(NamedTuple):
    """`shift` is in cycles per sample."""

    lag: int
    shift: float


def strongest_cell(u: Array, y: Array) -> Cell | None:
    """The lag and frequency shift at which two whitened channels match best, if one stands out."""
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


@dataclass(frozen=True)
class Carrier:
    """`offset` and its `std` are in cycles per sample. `leak` has a value for each output."""

    offset: float = 0.0
    std: float = 0.0
    leak: Array | float = 0.0

    def removed(self, y: Array) -> Array:
        """One record `y` (time, output) without the leak and the rotation."""
        if not self.offset:
            return y
        return (y - self.leak) * rotation(-self.offset, len(y))[:, None]


def find_carrier(
    u: Array, y: Array, white: tuple[Array, Array], found: Survey, shift: float
) -> Carrier:
    """Zero unless it is clear. `white` are one channel each of `u` and `y` (time, channel).

    The survey has `found` the channel at the frequency `shift`.
    """
    if found.span is None:
        return Carrier()
    onset, peak, end = found.span
    reach = min(ROUTINE_LAGS, len(u) // ROWS_PER_TERM) // u.shape[1] // 2
    lags = range(
        max(onset - 4, peak - reach, 1 - len(u)), min(end + 4, peak + reach, len(u) - 1) + 1
    )
    y = np.where(np.column_stack(list(map(far_values, y.T))), np.nan, y)
    if (usable_rows(np.isfinite(u.sum(1)), lags) & ~np.isnan(y).any(1)).sum() <= 2 * len(lags):
        return Carrier()
    carrier, explained = _steady_line(u, y[:, 0], lags, shift)
    if explained < 0.5:
        carrier = _doppler_centre(*white, lags, shift, found.period) or carrier
    if not abs(carrier.offset) > CLEAR_Z * carrier.std:
        return Carrier()
    left = [_about_taps(u, output, lags, carrier.offset)[1] for output in y.T]
    return replace(carrier, leak=leak_in(np.column_stack(left), carrier.offset))


def _doppler_centre(
    u: Array, y: Array, lags: range, shift: float, period: int | None
) -> Carrier | None:
    """The Doppler spectrum's centre, from whitened signals; None if a line holds most power."""
    y = y * rotation(-shift, len(y)).astype(np.complex64)
    distance, power = doppler_profile(u, y, _strongest_lags(u, y, lags))
    # A repeating input cannot tell a shift by its own rate from another delay.
    is_clear = (power > CLEAR_Z * np.median(power)) & (np.abs(distance) < 0.5 / (period or 1))
    power = is_clear * (power - np.median(power))
    if power[np.abs(distance) < 1 / len(y)].sum() >= power.sum() / 2:
        return None
    centre = np.average(distance, weights=power)
    spread = np.average((distance - centre) ** 2, weights=power)
    cells = effective_count(power) * len(y) / len(power)
    return Carrier(float(shift + centre), float(np.sqrt(spread / cells)))


def leak_in(residual: Array, offset: float) -> Array:
    """Each output's leak if it is clear, from a derotated `residual` (time, output)."""
    received = residual * rotation(offset, len(residual))[:, None]
    rows = (~np.isnan(received)).sum(0).clip(min=1)
    means = np.nansum(received, axis=0) / rows
    errors = np.array([spread_of_sum(np.nan_to_num(each)) for each in (received - means).T]) / rows
    return means * (np.abs(means) > SUSPECT_Z * errors)


def _strongest_lags(u: Array, y: Array, lags: range) -> Array:
    """The strongest lags in or near `lags`, each judged at the Doppler shift that suits it."""
    excerpt, near = loudest_stretch(y[None], EXCERPT), range(lags.start - 16, lags.stop + 16)
    times = np.arange(len(y))[excerpt]
    peaks = [np.abs(fft.fft(x.conj() * y[excerpt])).max() for x in Lagged(u, near).at(times).T]
    return near.start + np.argsort(peaks)[-PROFILE_LAGS:]


def _steady_line(u: Array, y: Array, lags: range, offset: float) -> tuple[Carrier, float]:
    """The offset at which fixed taps fit best, by Gauss-Newton; and the share that they explain."""
    time = np.arange(len(y)) / len(y) - 0.5
    for _ in range(MOST_REFITS):
        driven, _ = _about_taps(u, y, lags, offset)
        turning = 2j * np.pi * time * driven
        leak = rotation(-offset, len(y))
        weights, precision, left = _least_squares(u, y * leak, lags, [leak, turning])
        offset += float(np.clip(weights[-1].real, -0.5, 0.5)) / len(y)
    noise = np.nanmean(np.abs(left) ** 2)
    power = np.mean(np.abs(driven) ** 2) + 1e-300
    relative = np.nan_to_num(driven.conj() * left) / power
    phase_noise = power * np.sum(relative.imag**2) / max(np.sum(~np.isnan(left)), 1)
    variance = _slow_excess(relative.imag) * phase_noise / precision + _slow_fading(relative.real)
    std = np.sqrt(variance + _steady_change(u, left, lags, leak) / power) / len(y)
    return Carrier(offset, float(std)), float(1 - noise / np.nanvar(y))


def _about_taps(u: Array, y: Array, lags: range, offset: float) -> tuple[Array, Array]:
    """With the offset removed: the output of fixed taps, and the rest, which holds the leak."""
    leak = rotation(-offset, len(y))
    weights, _, left = _least_squares(u, y * leak, lags, [leak])
    left += weights[-1] * leak
    return np.nan_to_num(y * leak - left), left


def _least_squares(
    u: Array, y: Array, lags: range, more: list[Array]
) -> tuple[Array, float, Array]:
    """The weights of the taps and of `more` columns; the last one's precision; and the residual."""
    rows = usable_rows(np.isfinite(u.sum(1)), lags) & ~np.isnan(y)
    inputs = np.nan_to_num(u).T
    columns = [Lagged(x, lags) for x in inputs]
    columns += [Lagged(x, range(1)) for x in (*more, np.nan_to_num(y))]
    joint = lagged_gram(columns, rows)
    gram = joint[:-1, :-1] + np.diag(NOISE_FLOOR * joint.diagonal()[:-1] + 1e-200)
    scale = gram.diagonal().real ** -0.5
    inverse = np.linalg.inv(gram * np.outer(scale, scale)) * np.outer(scale, scale)
    weights = inverse @ joint[:-1, -1]
    taps = weights[: -len(more)].reshape(len(inputs), -1)
    driven = sum(map(signal.convolve, inputs, taps))
    fitted = delayed(np.asarray(driven), lags.start)[: len(y)] + weights[-len(more) :] @ more
    return weights, 1 / inverse[-1, -1].real, np.where(rows, y - fitted, np.nan)


def _slow_excess(phase_error: Array) -> float:
    """How much more than white noise it has at half a cycle over the record, where a slope lies.

    Fading and phase noise both add to it. The fit has taken that cosine out, so it is read off the
    next ones, averaging over spectra 1 + size / (1 + (k / corner)²) by their likelihood.
    """
    numbers = np.arange(1, min(SLOW_COSINES, len(phase_error)))
    powers = fft.dct(phase_error, norm="ortho")[numbers] ** 2 / (np.mean(phase_error**2) + 1e-300)
    sizes = np.geomspace(0.01, 100 * len(phase_error), 40)[:, None, None]
    spectra = 1 + sizes / (1 + (numbers / 4.0 ** np.arange(-1, 4)[:, None]) ** 2)
    likelihoods = -np.sum((np.log(spectra) + powers / spectra)[..., 1:], axis=2) / 2
    return float(np.sum(softmax(likelihoods) * spectra[..., 0]))


def _slow_fading(size_error: Array) -> float:
    """The variance of the channel's size over the record, where that is clearly more than noise.

    A channel that fades by its whole size also turns, by about a cycle, which is no offset.
    """
    slow = fft.dct(size_error, norm="ortho")[1 : SLOW_COSINES // 4] ** 2
    return 4 * max(slow.sum() - SUSPECT_Z * len(slow) * np.var(size_error), 0.0) / len(size_error)


def _steady_change(u: Array, left: Array, lags: range, leak: Array) -> float:
    """The power, clearly above noise, of taps that change at a steady rate in the residual `left`.

    Slow fading gives each path a slope of its own. The part of those slopes that turns all paths
    alike looks like an offset, and the rest, which is still in `left`, shows how large it may be.
    """
    sloped = left * np.linspace(-(3**0.5), 3**0.5, len(left))  # a ramp of unit power
    noise = np.abs(_least_squares(u, sloped, lags, [leak])[2]) ** 2
    explained = np.nansum(np.abs(sloped) ** 2) - np.nansum(noise)
    by_chance = SUSPECT_Z * len(lags) * u.shape[1] * np.nanmean(noise)
    return float(max(explained - by_chance, 0.0) / len(left))
