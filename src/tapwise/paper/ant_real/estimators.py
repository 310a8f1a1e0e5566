"""The paper's two estimators, and a variant of each, on every pair of stations."""

from itertools import combinations

import numpy as np
from scipy import fft, ndimage
from scipy.signal.windows import tukey

from tapwise.ambient.correlate import stacking
from tapwise.core.numerics.arrays import Array
from tapwise.core.numerics.gaussian import Statistics
from tapwise.paper.ant.statistics import two_sided_lags, two_way_statistics
from tapwise.paper.ant_real.sets import parts_of
from tapwise.paper.lti.solvers import solve

# The paper's model for ambient noise, at the optimum that its training approaches.
MODEL = {"solver": "meanfield", "weighting": "paper", "noise": "residual", "prior_scale": 1.0}
SMOOTHED_BINS = 5
TAPERED_SHARE = 0.1  # of a window, at both ends together


def responses(estimator: str, windows: Array, sets: Array, taps: int, kept_lags: int) -> Array:
    """Causal responses (set, pair, lag), from `windows` (station, window, time).

    `sets` (set, part) are those of `sets.py`. Pairs are in the order of `numpy.triu_indices`.
    """
    parts = parts_of(windows.shape[1])
    if estimator.startswith("ccf"):
        # Whitening would blow up the leakage from the windows' ends, which all stations share.
        tapered = windows * tukey(windows.shape[2], TAPERED_SHARE)
        spectra = stacking.whitened_spectra(tapered, one_bit=False)
        lags = range(1 - kept_lags, kept_lags)
        stacks = [
            _stack(*pair, windows.shape[2], lags, parts, sets) for pair in combinations(spectra, 2)
        ]
        both = np.stack(stacks, 1)
        causal, acausal = both[..., kept_lags - 1 :], both[..., kept_lags - 1 :: -1]
        return causal if estimator == "ccf" else (causal + acausal) / 2
    traces = windows.astype(float) if estimator == "mir" else evened(windows)
    fits = [_mir(*pair, two_sided_lags(taps), parts, sets) for pair in combinations(traces, 2)]
    return np.stack(fits, 1)[..., taps // 2 :][..., :kept_lags]


def evened(windows: Array) -> Array:
    """Each window at unit RMS, and then filtered so that the mean spectrum is flat."""
    spectra = fft.rfft(windows / windows.std(axis=-1, keepdims=True, dtype=float))
    power = ndimage.uniform_filter1d(np.mean(np.abs(spectra) ** 2, axis=(0, 1)), SMOOTHED_BINS)
    return fft.irfft(spectra / np.sqrt(power.clip(min=1e-12 * power.max())), windows.shape[-1])


def _stack(
    first: Array, second: Array, length: int, lags: range, parts: list[slice], sets: Array
) -> Array:
    each = stacking.correlations(first, second, length, lags)
    counts = sets @ [part.stop - part.start for part in parts]
    return sets @ [each[part].sum(0) for part in parts] / counts[:, None]


def _mir(first: Array, second: Array, lags: range, parts: list[slice], sets: Array) -> Array:
    by_part = [two_way_statistics(first[part], second[part], lags, one_bit=False) for part in parts]
    means = []
    for taken in map(np.flatnonzero, sets):
        total: Statistics = sum((by_part[index] for index in taken[1:]), by_part[taken[0]])
        count = sum(parts[index].stop - parts[index].start for index in taken)
        means.append(solve(total, MODEL, pairs=count, directions=2).mean)
    return np.array(means)
