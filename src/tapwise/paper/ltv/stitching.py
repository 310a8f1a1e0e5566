"""Joining the posteriors of overlapping windows, and storing the fit."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from tapwise.core.numerics.arrays import Array


@dataclass(frozen=True)
class WindowFits:
    """Means and standard deviations (window, time in window, lag), and the trained kernel."""

    mean: Array
    std: Array
    amplitude: float
    length_scale: float


def stitch(mean: Array, std: Array) -> tuple[Array, Array]:
    """Moments (time, lag) of the equal mixture of unit-stride windows (window, time, lag).

    Windows share their data, so averaging them does not narrow the band.
    """
    windows, width, taps = mean.shape
    first, second = np.zeros((2, windows + width - 1, taps))
    for offset in range(width):
        first[offset : offset + windows] += mean[:, offset]
        second[offset : offset + windows] += mean[:, offset] ** 2 + std[:, offset] ** 2
    count = np.convolve(np.ones(windows), np.ones(width))[:, None]
    return first / count, np.sqrt((second / count - (first / count) ** 2).clip(min=0))


def stored_fit(fits: WindowFits, data: xr.Dataset, label: str) -> xr.Dataset:
    """It keeps the signals, so that a fit from an earlier run can be matched to the data."""
    mean, std = stitch(fits.mean, fits.std)
    by_time, by_window, plain = ("time", "lag"), ("window", "position", "lag"), {"units": "1"}
    variables = {
        "h_mean": (by_time, mean, plain),
        "h_std": (by_time, std, plain),
        "window_mean": (by_window, fits.mean, plain),
        "window_std": (by_window, fits.std, plain),
        "amplitude": ((), fits.amplitude, plain),
        "length_scale": ((), fits.length_scale, {"units": "samples"}),
        "u": data.u,
        "y": data.y,
    }
    return xr.Dataset(variables, coords=data.h_true.coords, attrs={"label": label})
