"""Band-limited resampling, by any ratio and right up to the Nyquist frequency.

The usual polyphase filters give up the top tenth of the band. Applied to one signal of a pair, that
would show in the response.
"""

import numpy as np
from scipy import fft, ndimage

from tapwise.core.numerics.arrays import Array
from tapwise.core.records import gaps

OVERSAMPLING, SPLINE_ORDER = 3, 5  # together they are exact to a few parts in 100,000
PADDING = 1024
GUARD = 16  # samples on each side, which a gap spoils


def resampled(table: Array, step: float, length: int, *, guard_end: bool = False) -> Array:
    """`table` (time, channel) at the times 0, `step`, 2·`step`, …, without what would alias.

    It is NaN near gaps and beyond the end, and with `guard_end` near the end too.
    """
    times = step * np.arange(length)
    codes = gaps.sentinels(table)
    missing = np.isnan(table) | codes
    filled = gaps.interpolated(table, missing & ~missing.all(0)) if missing.any() else table
    result = np.column_stack([_at(channel, times, step) for channel in filled.T])

    reach = 2 * round(GUARD * max(step, 1.0)) + 1
    spoiled = np.pad(missing, [(0, 1), (0, 0)], constant_values=guard_end)
    spoiled = ndimage.maximum_filter1d(spoiled, reach, axis=0, mode="constant")
    spoiled[-1] = True
    result[spoiled[times.round().astype(int).clip(max=len(table))]] = np.nan
    # A logger's code is carried over, so that the screening can still name it.
    rows, channels = np.nonzero(codes)
    result[(rows / step).round().astype(int).clip(max=length - 1), channels] = table[codes]
    return result


def slope(values: Array) -> Array:
    """The band-limited derivative along the last axis, per sample, of values that are 0 outside."""
    if np.iscomplexobj(values):
        return slope(values.real) + 1j * slope(values.imag)
    size = fft.next_fast_len(2 * values.shape[-1], real=True)
    spectrum = fft.rfft(values, size) * 2j * np.pi * fft.rfftfreq(size)
    return fft.irfft(spectrum, size)[..., : values.shape[-1]]


def _at(values: Array, times: Array, step: float) -> Array:
    if np.iscomplexobj(values):
        return _at(values.real, times, step) + 1j * _at(values.imag, times, step)
    size = fft.next_fast_len(len(values) + PADDING, real=True)
    # The transform is periodic, so the end is led gently back to the start.
    ramp = (1 - np.cos(np.linspace(0, np.pi, size - len(values)))) / 2
    spectrum = fft.rfft(np.append(values, values[-1] + ramp * (values[0] - values[-1])))
    spectrum[-1] /= 2 - size % 2
    spectrum[fft.rfftfreq(size) > 0.5 / step] = 0
    fine = fft.irfft(OVERSAMPLING * spectrum, OVERSAMPLING * size)
    ndimage.spline_filter1d(fine, SPLINE_ORDER, output=fine)  # in place, since it is large
    return ndimage.map_coordinates(
        fine, [OVERSAMPLING * times], order=SPLINE_ORDER, mode="mirror", prefilter=False
    )
