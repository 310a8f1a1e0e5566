"""How far the fits of experiments 1 and 2 land from the closed-form optimum of their objective."""

from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr

from tapwise.core.numerics.arrays import Array
from tapwise.core.numerics.gaussian import Gaussian
from tapwise.core.results.quantities import z_score
from tapwise.core.results.stored_form import quantity

Score = Callable[[Array, Array], float]  # of means and deviations (fit, lag)


def mean_width(mean: Array, std: Array) -> float:
    """Of the 90% intervals."""
    return float(2 * z_score(0.9) * std.mean())


def gaps(
    fits: xr.Dataset, optima: Sequence[Gaussian], score: Score, kept: Array | slice = slice(None)
) -> xr.Dataset:
    """For `fits` with an axis before `lag`, or none. They hold the `kept` taps of their optima."""
    mean, std = np.atleast_2d(fits.h_mean.values, fits.h_std.values)
    best_mean = np.array([optimum.mean[kept] for optimum in optima])
    best_std = np.array([optimum.std[kept] for optimum in optima])
    mean_gaps = np.linalg.norm(mean - best_mean, axis=1) / np.linalg.norm(best_mean, axis=1)
    return xr.Dataset(
        {
            "fit_count": quantity("", len(mean)),
            "mean_gap": quantity("", 100 * mean_gaps.max(), "%"),
            "width_gap": quantity("", 100 * np.sqrt(np.mean((std / best_std - 1) ** 2)), "%"),
            "score": quantity("", score(mean, std)),
            "optimum_score": quantity("", score(best_mean, best_std)),
        }
    )
