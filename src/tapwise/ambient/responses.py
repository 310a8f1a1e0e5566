"""Each pair's MIR and CCF from its sums, with the error that each group of windows adds."""

import numpy as np
import xarray as xr
from scipy import linalg

from tapwise.arrays import Array
from tapwise.lti.solvers import solve
from tapwise.lti.statistics import Statistics

MODEL = {"solver": "exact", "noise": "residual", "prior_scale": 1.0}


def mir_response(pair: xr.Dataset, samples: int) -> tuple[Array, Array]:
    """The posterior mean (lag,) and its deviations (group, lag)."""
    auto, cross, count = pair.auto.values, pair.cross.values, pair["count"].values
    total = auto.sum(0)
    statistics = Statistics(
        linalg.toeplitz(total), cross.sum(0), total[0], 2 * samples * count.sum()
    )
    posterior = solve(statistics, MODEL, pairs=count.sum(), directions=2)
    pulls = cross - np.array([linalg.matmul_toeplitz(own, posterior.mean) for own in auto])
    return posterior.mean, _centred(pulls, count) @ posterior.covariance / posterior.noise_variance


def ccf_response(pair: xr.Dataset) -> tuple[Array, Array]:
    """The stack (lag,) and its deviations (group, lag)."""
    ccf, count = pair.ccf.values, pair["count"].values
    return ccf.sum(0) / count.sum(), _centred(ccf, count) / count.sum()


def _centred(sums: Array, count: Array) -> Array:
    """Less each group's share of the total, scaled so that squares sum to an unbiased variance."""
    share = count / count.sum()
    return (sums - np.outer(share, sums.sum(0))) / np.sqrt(1 - share @ share)
