"""Intervals for a mean over pairs that share their stations and their windows.

Such pairs are not independent. So a score is computed again without each station, and without each
block of time. Each gives a jackknife variance, and the two are added. What is peculiar to one pair
counts more than once, so the interval errs on the wide side.
"""

import numpy as np
import xarray as xr
from scipy.special import stdtrit

AXES = ("station", "block")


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
