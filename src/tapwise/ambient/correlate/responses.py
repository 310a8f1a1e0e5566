"""Each pair's MIR and CCF from its sums, with the error that each group of windows adds.

CCF is the stack of whitened correlations. MIR is the posterior mean of the two-sided response,
with each window used in both directions.
"""

import numpy as np
import xarray as xr
from scipy import linalg, signal

from tapwise.core.numerics.arrays import Array
from tapwise.core.numerics.ridge import Objective, ridge_posterior
from tapwise.core.numerics.statistics import Statistics


def mir_response(pair: xr.Dataset, samples: int) -> tuple[Array, Array]:
    """The posterior mean (lag,) and its deviations (group, lag).

    The even part is MIR. The odd part is what the two directions disagree on.
    """
    auto, cross, count = pair.auto.values, pair.cross.values, pair["count"].values
    total = auto.sum(0)
    rows = 2 * samples * count.sum()
    statistics = Statistics(linalg.toeplitz(total), cross.sum(0), total[0], rows)
    # The prior gives the whole response an energy of one.
    objective = Objective(prior_precision=len(total), kl_weight=1.0, noise="residual")
    posterior = ridge_posterior(statistics, objective, diagonal=False)
    inverse, onward = posterior.covariance / posterior.noise_variance, cross + pair["skew"].values
    mean = onward.sum(0) @ inverse
    # Each group's Toeplitz matrix times the mean is a convolution with its autocorrelation.
    explained = signal.fftconvolve(np.hstack([auto[:, :0:-1], auto]), mean[None], "valid", axes=1)
    return mean, _centred(onward - explained, count) @ inverse


def ccf_response(pair: xr.Dataset) -> tuple[Array, Array]:
    """The stack (lag,) and its deviations (group, lag)."""
    ccf, count = pair.ccf.values, pair["count"].values
    return ccf.sum(0) / count.sum(), _centred(ccf, count) / count.sum()


def _centred(sums: Array, count: Array) -> Array:
    """Less each group's share of the total, scaled so that squares sum to an unbiased variance."""
    share = count / count.sum()
    return (sums - np.outer(share, sums.sum(0))) / np.sqrt(1 - share @ share)
