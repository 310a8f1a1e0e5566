"""Allowing for white noise of a stated size in the input's sensor.

Least squares on a noisy input shrinks the response, and the record alone cannot show by how much.
So the input u is replaced by what the plant felt on average, given the readings: with C their
covariance, that is u - σ²·C⁻¹·(u - mean). What this misses is uncorrelated with it, and so acts as
more noise in the output (regression calibration; Carroll and others 2006, chapter 4).
"""

import numpy as np
from scipy import linalg, signal

from tapwise.core.caller import option
from tapwise.core.constants import ROWS_PER_NOISE_TERM
from tapwise.core.noise.whitening import best_autoregression
from tapwise.core.numerics.arrays import Array
from tapwise.core.options import HIGHEST_NOISE_ORDER
from tapwise.core.records import gaps
from tapwise.errors import TapwiseError


def felt_input(u: Array, noise: float, name: str) -> Array:
    """For one channel, with NaN at gaps, whose sensor's noise has the deviation `noise`."""
    missing = np.isnan(u)
    if not noise or missing.all():
        return u
    if noise >= np.nanstd(u):
        raise TapwiseError(
            f"The input {name!r} varies by {np.nanstd(u):.3g}, which is less than its stated noise "
            f"of {noise:.3g}. Give that noise's standard deviation ({option.input_noise}) in the "
            "input's units."
        )
    centred = gaps.interpolated(u[:, None], missing[:, None])[:, 0] - np.nanmean(u)
    order = min(HIGHEST_NOISE_ORDER, len(u) // ROWS_PER_NOISE_TERM)
    sums = signal.correlate(centred, centred)[len(u) - 1 :][: order + 1]
    gram = linalg.toeplitz(sums)
    a = best_autoregression(gram, len(u), 2.0).a
    innovation_variance = np.vdot(a, gram[: len(a), : len(a)] @ a).real / len(u)
    # For an autoregression, C⁻¹ is its filter run forwards and backwards, over that variance.
    both_ways = signal.correlate(a, a) / innovation_variance
    return u - noise**2 * np.convolve(np.pad(centred, len(a) - 1, "reflect"), both_ways, "valid")


def calibration_excess(u: Array, noise: Array) -> float:
    """The share that estimating C adds to the response's variance, for inputs (time, channel).

    For a white input of true variance v it is at most 2·σ² / v.
    """
    true_variances = np.nanvar(u, axis=0) - noise**2
    return float(np.max(2 * noise**2 / np.maximum(true_variances, noise**2 / 10 + 1e-300)))
