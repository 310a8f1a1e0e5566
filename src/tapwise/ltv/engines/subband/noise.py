"""The noise's variance in each cell of time and frequency."""

import numpy as np
from scipy import ndimage

from tapwise.core.numerics.arrays import Array
from tapwise.ltv.engines.subband.settings import SETTINGS


def _local(values: Array) -> Array:
    for axis, width in enumerate((SETTINGS.noise_bins, SETTINGS.noise_frames)):
        values = ndimage.correlate1d(values, np.full(width, 1 / width), axis, mode="mirror")
    return values


def cell_variances(residual: Array, shares: Array, absorbed: Array) -> Array:
    power = np.abs(residual) ** 2
    free = (shares * (1 - absorbed.clip(max=SETTINGS.most_absorbed))).astype(np.float32)
    local = (_local(power) + 1e-12) / (_local(free) + 1e-12)
    is_seen = shares > SETTINGS.least_share * shares.max()
    floor = np.quantile(local[:, is_seen], SETTINGS.floor_quantile, axis=1)[:, None] / 0.57
    for _ in range(2):
        is_quiet = (local < SETTINGS.burst_ratio * floor) & is_seen
        floor = (np.sum(power, 1, where=is_quiet) / np.sum(free, 1, where=is_quiet))[:, None]
    floor = ndimage.uniform_filter1d(floor, 3, axis=0) + 1e-10
    return np.where(local < SETTINGS.burst_ratio * floor, floor, local).astype(np.float32)
