"""The summary's rows about one output's law."""

from typing import Any

import numpy as np
import xarray as xr

from tapwise.present.fit_rows import Rows, number, with_band
from tapwise.present.units import time_unit

MOST_LAGS_LISTED = 8


def law_rows(result: xr.Dataset) -> Rows:
    steady, moving = profile(result)
    strongest = np.sort(np.argsort(-(steady + moving).sum(0))[:MOST_LAGS_LISTED])
    lines = [("at lag", result.lag.values[strongest], "{:>8d}")]
    for name, power in (("steady", steady), ("fluctuating", moving)):
        lines.append((name, power.sum(0)[strongest], "{:>8.2g}"))
    table = [f"{name:<12}" + " ".join(map(form.format, row)) for name, row, form in lines]
    return [
        ("power ratio", f"{with_band(result, 'rice_factor')}, steady over fluctuating"),
        ("coherence", coherence(result)),
        *zip(("power", "", ""), table, strict=True),
    ]


def profile(result: xr.Dataset) -> tuple[Any, Any]:
    """The steady and the fluctuating power of each tap: (input, lag)."""
    shape = result.sizes["input"], result.sizes["lag"]
    moving = result.law_covariance.values.diagonal().real
    return np.abs(result.law_mean.values.reshape(shape)) ** 2, moving.reshape(shape)


def coherence(result: xr.Dataset) -> str:
    time = float(result.coherence_time)
    step, unit = time_unit(result, time)
    lower, upper = result.coherence_time_band.values
    if upper < 1:
        return "time under one sample"
    middle, least, most = (number(step * value, 3) for value in (time, lower, upper))
    return f"time {middle} {unit} ({least} to {most})"
