"""From the pairs' sums to their responses, and from those to their coherency.

CCF is the stack of whitened correlations. MIR is the posterior mean of the two-sided response,
with each window used in both directions.
"""

import numpy as np
import xarray as xr
from scipy import linalg, signal
from scipy.special import hyp2f1

from tapwise.ambient.correlate import stacking
from tapwise.ambient.correlate.sums import plan_of
from tapwise.ambient.model.coherency import Coherency
from tapwise.core.numerics.arrays import Array
from tapwise.core.numerics.gaussian import Objective, Statistics, ridge_posterior

MOST_TONAL = 0.1  # the share of the windows' bins near a frequency that may have been cleared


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


def coherency_of(sums: xr.Dataset, estimator: str, mean: Array, deviations: Array) -> Coherency:
    """`mean` (pair, lag) and `deviations` (pair, group, lag) are the `estimator`'s responses."""
    plan, names = plan_of(sums), sums.station.to_index()
    frequency = _frequency(sums)
    transform = np.exp(-2j * np.pi * np.outer(sums.lag.values / plan.sample_rate, frequency))
    values, spread = mean @ transform, deviations.transpose(1, 0, 2) @ transform
    stations = np.column_stack([names.get_indexer(sums[end].values) for end in ("first", "second")])
    if estimator == "mir" and sums.attrs["one_bit"]:
        gain = np.ones(values.shape)
    elif estimator == "mir":
        # MIR divides by the mean of the two powers; a coherency, by their geometric mean.
        power = station_power(sums)[stations]
        gain = power.mean(1) / np.sqrt(power.prod(1))
    else:
        # Signs have unit power, and 2/π of a small correlation (Van Vleck's arcsine law).
        clipping = np.pi / 2 * np.mean(plan.passband**2) if sums.attrs["one_bit"] else 1.0
        gain = clipping * _unwhitening(clipping * np.abs(values))
    usable = np.all(tonal_share(sums)[stations] <= MOST_TONAL, axis=1)
    distance, azimuth = sums.distance.values, np.radians(sums.azimuth.values)
    return Coherency(frequency, distance, azimuth, stations, gain * values, gain * spread, usable)


def station_power(sums: xr.Dataset) -> Array:
    """The shape of each station's spectrum: (station, frequency)."""
    windows = np.maximum(sums.windows.sel(status="used").values, 1)[:, None]
    power = _near(sums, sums.power.values) / windows / np.maximum(1 - tonal_share(sums), 1e-9)
    return np.maximum(power, 1e-12 * power.max())


def tonal_share(sums: xr.Dataset) -> Array:
    """How much of each station's record was cleared of tones: (station, frequency)."""
    windows = np.maximum(sums.windows.sel(status="used").values, 1)[:, None]
    return _near(sums, sums.tonal.values) / windows


def _frequency(sums: xr.Dataset) -> Array:
    plan = plan_of(sums)
    return stacking.independent_frequencies(plan.longest_lag, plan.sample_rate, plan.band)


def _near(sums: xr.Dataset, values: Array) -> Array:
    """The mean of `values` (station, bin) about each frequency of the coherency."""
    frequency = _frequency(sums)
    apart = np.abs(plan_of(sums).frequency[:, None] - frequency) / (frequency[1] - frequency[0])
    weights = np.maximum(1 - apart, 0)
    return values @ (weights / weights.sum(0))


def _unwhitening(size: Array) -> Array:
    """The coherency γ over the mean phasor, which is (π/4)·γ·₂F₁(½, ½; 2; γ²) in Gaussian noise."""
    coherency = np.linspace(0, 1, 101)
    shrinkage = np.pi / 4 * hyp2f1(0.5, 0.5, 2, coherency**2)
    return 1 / np.interp(size, coherency * shrinkage, shrinkage)
