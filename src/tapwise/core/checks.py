"""Reading a posterior: where the response begins and ends, and whether to trust it."""

import numpy as np
from scipy import linalg
from scipy.special import ndtri

from tapwise.core.arrays import Array
from tapwise.core.noise import LagMoments
from tapwise.core.signals import Signals

FALSE_ALARM = 0.01
ONSET_SHARE = 0.1
CERTAIN_Z = 8.0
TAIL_SHARE = 0.03
WEAKEST_EXCITATION = 1e-6


def significant(mean: Array, std: Array) -> Array:
    """The taps that differ from zero, allowing for how many are tested."""
    return np.abs(mean) > -ndtri(FALSE_ALARM / (2 * len(mean))) * std


def onset(mean: Array, std: Array) -> int | None:
    """The index of the first significant tap that is either sizeable or beyond doubt."""
    size = np.abs(mean)
    counts = (size >= ONSET_SHARE * size.max()) | (
        (size > CERTAIN_Z * std) & (size > size.max() / 100)
    )
    found = np.flatnonzero(significant(mean, std) & counts)
    return int(found[0]) if len(found) else None


def delays(mean: Array, std: Array, lags: range) -> Array:
    """The lag of each input's onset, or NaN, for taps (input, lag)."""
    found = (onset(*own) for own in zip(mean, std, strict=True))
    return np.array([np.nan if index is None else lags[index] for index in found], float)


def is_cut_short(mean: Array, std: Array) -> bool:
    """Whether the last tenth of any input's taps (input, lag) is still sizeable and significant."""
    tail = slice(-max(1, mean.shape[1] // 10), None)
    power = np.mean(np.abs(mean[:, tail]) ** 2, axis=1)
    sizeable = power > (TAIL_SHARE * np.abs(mean).max(1)) ** 2
    return bool(np.any(sizeable & (power > 4 * np.mean(std[:, tail] ** 2, axis=1))))


def excitation_warnings(signals: Signals, lags: range, noise_lags: int = 0) -> list[str]:
    """Over the rows of the first output that also have `noise_lags` samples of history."""
    moments = LagMoments(signals, 0, lags, noise_lags)
    powers, rows = linalg.eigvalsh(moments.whitened(np.ones(1)).gram), moments.rows - 1
    excited = int(np.sum(powers > WEAKEST_EXCITATION * max(powers.mean(), rows)))
    if excited >= min(len(powers), rows):
        return []
    return [
        f"The input excites only {excited} of {len(powers)} combinations of taps, so the prior "
        "decides the rest. Use a broader-band input (noise, PRBS or a sweep) and inputs that "
        "differ from one another, or decimate. If the record starts at rest, say so "
        "(at_rest=True, --at-rest)."
    ]


def response_warnings(name: str, mean: Array, std: Array, lags: range) -> list[str]:
    if not any(significant(*own).any() for own in zip(mean, std, strict=True)):
        return [
            f"No response of {name!r} stands out of the noise at lags {lags[0]} to {lags[-1]}. "
            "Check the channels, or try more taps or an earlier first lag."
        ]
    if len(lags) > 1 and is_cut_short(mean, std):
        return [
            f"The response of {name!r} is cut short: it has not died away by lag {lags[-1]}. "
            "Use more taps, or decimate the signals."
        ]
    return []
