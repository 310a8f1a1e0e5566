"""All estimators' scores and their paired differences, with 95% intervals.

Pairs share their stations and their windows, so they are not independent. Each score is therefore
computed again without each station, and without each block of time. Each gives a jackknife
variance, and the two are added. What is peculiar to one pair counts more than once, so the interval
errs on the wide side.
"""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from tapwise.paper.ant_real.names import CONTRASTS

AXES = ("station", "block")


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


def margin(without_station: xr.DataArray, without_block: xr.DataArray) -> xr.DataArray:
    """Half the 95% interval. A NaN stands for a station or a block that cannot be left out."""
    variance = spread = xr.DataArray(0.0)
    for replicates, axis in zip((without_station, without_block), AXES, strict=True):
        freedom = (replicates.count(axis) - 1).clip(min=1)
        deviations = replicates - replicates.sum(axis) / replicates.count(axis).clip(min=1)
        part = (deviations**2).sum(axis) * freedom / (freedom + 1)
        variance, spread = variance + part, spread + part**2 / freedom
    # Welch and Satterthwaite's degrees of freedom, for a sum of variances.
    freedom = (variance**2 / spread.where(spread > 0)).fillna(1)
    return freedom.copy(data=stdtrit(freedom.values, 0.975)) * np.sqrt(variance)
