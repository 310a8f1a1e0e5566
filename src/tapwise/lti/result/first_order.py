"""Gain, time constant and dead time: the three numbers from which controllers are tuned.

The step response of such a plant is K·(1 - exp(-(t - θ) / τ)) after the dead time θ, and zero
before. It is fitted by least squares to the posterior's mean step response, and to draws.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.special import ndtri

from tapwise.core.constants import BAND_Z
from tapwise.core.numerics.arrays import Array

LARGEST_ERROR = 0.05  # of the gain, at any time
SHORTEST_TIME_CONSTANT = 1.0  # samples
ROUNDING_STD = 12**-0.5  # samples: the fitted models have whole dead times
FEWEST_POINTS = 4
LATEST_JUMP = 0.5  # samples. A dead time further before the first lag stands for a direct term.
MOST_POINTS, SETTLED = 200, 6  # the second in time constants


class FirstOrder(NamedTuple):
    """In samples, each as a value and its standard deviation."""

    time_constant: tuple[float, float]
    dead_time: tuple[float, float]


def could_be_first_order(step: Array, gain: float, gain_std: float) -> bool:
    """Whether the gain is clear, and the `step` response rises to it without turning back."""
    if np.iscomplexobj(step) or not abs(gain) > BAND_Z * gain_std:
        return False
    share = step / gain
    turning_back = np.max(np.maximum.accumulate(share) - share)
    return bool(max(turning_back, abs(share[-1] - 1)) < 2 * LARGEST_ERROR)


def first_order(lags: Array, step: Array, drawn_steps: Array) -> FirstOrder | None:
    """None unless the model follows the `step` response closely."""
    if len(step) < FEWEST_POINTS:
        return None
    share = step / step[-1]
    early, late = (lags[np.argmax(share >= level)] for level in (0.283, 0.632))
    time_constant = max(1.5 * (late - early), SHORTEST_TIME_CONSTANT)  # Smith's two-point method
    end = np.searchsorted(lags, late + SETTLED * time_constant)
    shown = np.unique(np.linspace(0, min(end, len(lags) - 1), MOST_POINTS).astype(int))
    best = _fitted(lags[shown], share[shown], np.array([time_constant, late - time_constant]))
    if best[0] < SHORTEST_TIME_CONSTANT or np.abs(_rise(lags, best) - share).max() > LARGEST_ERROR:
        return None
    if best[1] < lags[0] - 1 - LATEST_JUMP:
        return None
    drawn = [_fitted(lags[shown], draw[shown] / draw[-1], best) for draw in drawn_steps]
    # From quantiles, since a few draws of a loosely known slow mode fit far off.
    stds = np.quantile(np.abs(np.array(drawn) - best), 0.8, axis=0) / ndtri(0.9)
    return FirstOrder((best[0], stds[0]), (best[1], np.hypot(stds[1], ROUNDING_STD)))


def _rise(lags: Array, parameters: Array) -> Array:
    time_constant, dead_time = parameters
    return -np.expm1(-np.maximum(lags - dead_time, 0) / max(time_constant, 1e-3))


def _fitted(lags: Array, share: Array, start: Array) -> Array:
    return least_squares(lambda values: _rise(lags, values) - share, start, method="lm").x
