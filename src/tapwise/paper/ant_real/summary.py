"""All estimators' scores and their paired differences, with 95% intervals."""

from collections.abc import Mapping

import xarray as xr

from tapwise.paper.ant_real.intervals import AXES, margin
from tapwise.paper.ant_real.names import CONTRASTS


def summarize(fits: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """`fits` are the results of `scores.evaluate`, by estimator."""
    true_velocity = next(iter(fits.values())).true_velocity
    scores = xr.concat(list(fits.values()), "estimator", data_vars="all")
    scores = scores.assign_coords(estimator=list(fits))
    differences = xr.concat(
        [
            scores.sel(estimator=a, drop=True) - scores.sel(estimator=b, drop=True)
            for a, b in CONTRASTS
        ],
        "contrast",
    ).assign_coords(contrast=[f"{a} - {b}" for a, b in CONTRASTS])

    summary = xr.Dataset({"true_velocity": true_velocity})
    for source, ending, names in (
        (scores, "", ("target_error", "velocity_error", "velocity")),
        (differences, "_gap", ("target_error", "velocity_error")),
    ):
        for name in names:
            half_width = margin(*(source[f"{name}_without_{axis}"] for axis in AXES))
            for label, values in ((ending, source[name]), (f"{ending}_margin", half_width)):
                summary[name + label] = values.drop_attrs(deep=False).assign_attrs(
                    units=scores[name].units
                )
    return summary
