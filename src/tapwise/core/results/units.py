"""The signals' own units in a stored result, written as the CF conventions ask."""

import xarray as xr

from tapwise.core.records.signal_units import per
from tapwise.core.records.signals import Paired
from tapwise.core.results.posterior_dataset import SQUARED_TAP_UNITS, TAP_UNITS


def with_units(dataset: xr.Dataset, paired: Paired) -> xr.Dataset:
    """Each channel's unit is a variable. A `units` attribute names them if the channels agree."""
    sides = {"input": paired.inputs, "output": paired.outputs}
    shared = {role: side.units[0] for role, side in sides.items() if len(set(side.units)) == 1}
    actual: dict[str, str] = {}
    for role, unit in shared.items():
        actual |= {role: unit, f"{role}^2": f"({unit})^2"} if unit else {}
    if len(actual) == 2 * len(sides):
        ratio = per(shared["output"], shared["input"])
        actual |= {TAP_UNITS: ratio, SQUARED_TAP_UNITS: f"({ratio})^2"}
    dataset = dataset.copy()
    for name, variable in dataset.variables.items():
        if variable.attrs.get("units") in actual:
            variable.attrs["units"] = actual[variable.attrs["units"]]
        if (spread := f"{str(name).removesuffix('_mean')}_std") in dataset:
            variable.attrs["ancillary_variables"] = spread
    for role, side in sides.items():
        meaning = {"long_name": f"unit of each {role}; empty if it is not known"}
        dataset[f"{role}_units"] = role, list(side.units), meaning
    return dataset.assign_attrs(time_unit=paired.time_unit) if paired.sample_rate else dataset
