"""The noise's variance in each cell of time and frequency.

Each bin has a steady floor, measured on the whole record. A cell far above it, as under a second
talker, gets the power of its own neighbourhood instead. Using that everywhere would make the
weights themselves noisy.
"""

import numpy as np
from scipy import ndimage

from tapwise.core.constants import NOISE_FLOOR
from tapwise.core.numerics.arrays import Array, batches
from tapwise.ltv.engines.subband.settings import SETTINGS


def cell_variances(residual: Array, shares: Array, absorbed: Array) -> Array:
    """From the `residual`'s spectra (bin, frame).

    `shares` say how much of each frame is known, and `absorbed` how much of each cell's noise the
    taps have taken up.
    """
    # Digital silence is no measure of the noise elsewhere.
    is_heard = shares > SETTINGS.least_share * shares.max()
    is_heard &= np.abs(residual[len(residual) // 4]) > NOISE_FLOOR**0.5 / 1000
    is_heard |= not is_heard.any()
    variances, reach = np.empty(residual.shape, np.float32), SETTINGS.noise_bins
    for batch in batches(len(residual), residual.shape[1]):
        first = max(batch[0] - reach, 0)
        near = slice(first, batch[-1] + 1 + reach)
        free = shares * (1 - absorbed[near].clip(max=SETTINGS.most_absorbed))
        variances[batch] = _variances(np.abs(residual[near]) ** 2, free, is_heard)[batch - first]
    return variances


def _variances(power: Array, free: Array, is_heard: Array) -> Array:
    """A cell's `power` is, on average, its variance times the share that is `free`."""
    local = _neighbourhood(power) / _neighbourhood(free).clip(min=NOISE_FLOOR)
    floor = np.quantile(local[:, is_heard], SETTINGS.floor_quantile, axis=1, keepdims=True)
    for _ in range(SETTINGS.floor_rounds):
        is_quiet = is_heard & (local <= SETTINGS.burst_ratio * floor)
        sums = (np.sum(each, 1, where=is_quiet, keepdims=True) for each in (power, free))
        floor = np.maximum(floor, np.divide(*(total + NOISE_FLOOR**2 for total in sums)))
    floor = ndimage.correlate1d(floor, _mean_of(SETTINGS.noise_bins), 0) + NOISE_FLOOR
    return np.where(local < SETTINGS.burst_ratio * floor, floor, local)


def _neighbourhood(values: Array) -> Array:
    """Not by a running sum, in which one loud cell would swamp later quiet ones."""
    for axis, width in enumerate((SETTINGS.noise_bins, SETTINGS.noise_frames)):
        values = ndimage.correlate1d(values, _mean_of(width), axis, mode="mirror")
    return values


def _mean_of(width: int) -> Array:
    return np.full(width, 1 / width)
