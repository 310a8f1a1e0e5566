"""Checking that a dataset holds a whole result, before any member relies on it.

A layout maps axes to the variables that lie along them. Both are separated by spaces.
"""

import re
from collections.abc import Mapping
from numbers import Real

import numpy as np
import xarray as xr

from tapwise.core.findings import findings_of
from tapwise.core.numerics.arrays import Array
from tapwise.errors import TapwiseError

Layout = Mapping[str, str]
SHARED = {
    "": "drift_ppm carrier_offset carrier_offset_std",
    "lag": "lag",
    "input": "input input_level",
    "output": "output output_level noise_std noise_order carrier_leak passed_checks",
    "output input": "delay",
    "input shift": "input_autocovariance",
}
# A gap, an integrator's gain, or a mode or a delay that is not there.
MAY_LACK_VALUES = re.compile("delay|gain|mode_|measured|simulated|baseline|input_.*est|.*_power")


def require(holds: object, fault: str) -> None:
    if not holds:
        raise TapwiseError(f"The result is damaged: {fault}. Compute it again.")


def require_layout(dataset: xr.Dataset, *layouts: Layout) -> None:
    for layout in layouts:
        for axes, names in layout.items():
            for name in names.split():
                required_values(dataset, name)
                lies_along = dataset.variables[name].dims == tuple(axes.split())
                require(lies_along, f"{name} does not lie along the axes ({axes})")


def require_all_or_none(dataset: xr.Dataset, *layouts: Layout) -> None:
    """Require the whole of each layout of which the dataset has any part."""
    for layout in layouts:
        if any(name in dataset.variables for names in layout.values() for name in names.split()):
            require_layout(dataset, layout)


def require_shared(dataset: xr.Dataset) -> None:
    """What the results of `fit` and of `track` both have."""
    require_layout(dataset, SHARED)
    require(np.all(np.diff(dataset.lag) == 1), "its lags are not consecutive")
    for name in ("input_is_vector", "output_is_vector", "at_rest", "findings"):
        require(name in dataset.attrs, f"it lacks the attribute {name}")
    rate = dataset.attrs.get("sample_rate", 1.0)
    require(isinstance(rate, Real) and 0 < float(rate) < np.inf, f"its sample rate is {rate}")
    try:
        findings_of(dataset)
    except (TypeError, ValueError):
        require(False, "its findings cannot be read")


def required_values(dataset: xr.Dataset, name: str) -> Array:
    require(name in dataset.variables, f"it lacks {name}")
    values = dataset.variables[name].values
    if name not in ("input", "output"):
        require(values.dtype.kind in "iufc", f"{name} does not hold numbers")
        is_finite = MAY_LACK_VALUES.match(name) or np.isfinite(values).all()
        require(is_finite, f"{name} has values that are not finite")
        require(not (name.endswith("_std") and np.any(values < 0)), f"{name} is negative")
    return values
