"""A network's windows as a stored fit."""

import xarray as xr

from tapwise.paper.ltv.stitching import WindowFits, stitch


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
