"""The part of an output that no prediction can know, since it comes from unrecorded input."""

import numpy as np
from scipy import signal

from tapwise.core.constants import EXCERPT_ROWS, ROWS_PER_TERM
from tapwise.core.numerics.arrays import Array, delayed
from tapwise.core.records.signals import Signals

PAST_POLES = (0.0, 0.8, 0.98, 1.0)  # each input's past is a sum of such exponentials
MOST_RECORDS = 8


def transients(taps: Array, first_lag: int) -> Array:
    """Outputs (shape, time from a record's start) that a slowly moving past input can leave.

    A past input u[-k] = poleᵏ leaves Σₖ h[n + k]·poleᵏ, which is the `taps` filtered backwards.
    `unknown_share` covers the fast part of the past.
    """
    tails = np.vstack([signal.lfilter([1], [1, -p], taps[:, ::-1])[:, ::-1] for p in PAST_POLES])
    tails = np.pad(tails, [(0, 0), (max(first_lag, 0), 0)], "edge")[:, 1 - min(first_lag, 0) :]
    return np.pad(tails / np.abs(tails).max(1, keepdims=True, initial=1e-100), [(0, 0), (0, 1)])


def without_transients(values: Array, rows: Array, shapes: Array, signals: Signals) -> Array:
    """`values` less the `shapes` that fit the start of each record best, at the `rows`."""
    if len(signals.starts) > MOST_RECORDS:
        return values
    values = values.copy()
    for start, length in zip(signals.starts, signals.lengths, strict=True):
        span = slice(start, start + min(length, 2 * shapes.shape[1], EXCERPT_ROWS))
        if (used := rows[span]).sum() > ROWS_PER_TERM * len(shapes):
            columns = shapes.take(np.arange(len(used)), axis=1, mode="clip").T
            if len(used) == length:  # a transient that outlasts the record resembles a level
                columns = np.column_stack([columns, np.ones(length)])
            values[span] -= columns @ np.linalg.lstsq(columns[used], values[span][used], 1e-6)[0]
    return values


def unknown_share(signals: Signals, taps: Array, first_lag: int, knows_past: bool) -> Array:
    """At each row, the share of the `taps`' energy that meets a gap or lies outside the record."""
    energies = np.abs(taps) ** 2
    energies /= energies.sum() or 1.0
    from_lag = np.append(np.cumsum(energies.sum(0)[::-1])[::-1], 0)
    since_start = np.concatenate(list(map(np.arange, signals.lengths))) - first_lag
    until_end = np.repeat(signals.lengths, signals.lengths) - since_start
    share, gaps = np.zeros(signals.y.values.shape[1]), np.zeros(signals.u.values.shape)
    share[signals.times] = from_lag[0] - from_lag.take(1 - until_end, mode="clip")
    share[signals.times] += from_lag.take(since_start + 1, mode="clip") * (not knows_past)
    gaps[:, signals.times] = ~signals.u.known[:, signals.times]
    if gaps.any():
        # The dead time counts too, since the rows just after a gap are the likeliest to be amiss.
        still_to_come = np.maximum.accumulate(energies[:, ::-1], axis=1)[:, ::-1]
        spread = np.asarray(sum(map(signal.oaconvolve, gaps, still_to_come)))
        share += delayed(spread, first_lag)[: len(share)]
    return share
