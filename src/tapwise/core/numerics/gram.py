"""Gram matrices of lagged signals, without forming the regression matrix.

A step down a diagonal shifts every run of usable rows by one sample, so it changes an entry only
by the terms at the ends of the runs. One FFT correlation gives the first row, and the rest
follows: O(samples · log(lags) + runs · lags²).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from tapwise.core.numerics.arrays import VALUES_PER_BATCH, Array, transforms


class Lagged(NamedTuple):
    """The columns `signal[n - lag]`, one for each of the consecutive `lags`."""

    signal: Array
    lags: range

    def at(self, rows: Array) -> Array:
        """The regression rows at the sample numbers `rows`: (rows, lags)."""
        return self.signal.take(rows[:, None] - np.asarray(self.lags), mode="clip")


def usable_rows(known: Array, lags: range) -> Array:
    """True at each n for which `known[n - lag]` exists and is true at all the `lags`."""
    length = len(known)
    start, stop = max(lags[-1], 0), min(length + lags[0], length)
    rows = np.zeros(length, bool)
    if start >= stop:
        return rows
    if known.all():
        rows[start:stop] = True
        return rows
    missing = np.concatenate([[0], np.cumsum(~known)])
    newest = missing[start - lags[0] + 1 : stop - lags[0] + 1]
    rows[start:stop] = newest == missing[start - lags[-1] : stop - lags[-1]]
    return rows


def lagged_gram(columns: Sequence[Lagged], rows: Array) -> Array:
    """XᴴX, where X holds the `columns` side by side at the samples where `rows` is true.

    Signals must be finite everywhere, and `rows` must not reach past their ends.
    """
    change = np.diff(rows.astype(np.int8), prepend=0, append=0)
    edges = np.flatnonzero(change)
    signs = change[edges].astype(float)
    blocks: dict[tuple[int, int], Array] = {}
    for i, left in enumerate(columns):
        for j, right in enumerate(columns[i:], start=i):
            blocks[i, j] = _block(left, right, rows, edges - 1, signs)
            blocks[j, i] = blocks[i, j].conj().T
    indices = range(len(columns))
    return np.block([[blocks[i, j] for j in indices] for i in indices])


def lagged_sums(columns: Sequence[Lagged], weights: Array, start: int) -> Array:
    """Σₙ weights[n - start] · X[n], for X as in `lagged_gram`."""
    sums = []
    for signal, lags in columns:
        history = _padded(signal, start - lags[-1], len(weights) + len(lags) - 1)
        correlate = np.correlate if len(weights) * len(lags) < 2**22 else _correlate_by_fft
        sums.append(correlate(history, weights)[::-1])
    return np.concatenate(sums)


def _correlate_by_fft(history: Array, weights: Array) -> Array:
    count = len(history) - len(weights) + 1
    rows = np.ones(len(weights), bool)
    return _first_row(Lagged(weights, range(1)), Lagged(history, range(1 - count, 1)), rows)[::-1]


def _block(left: Lagged, right: Lagged, rows: Array, edges: Array, signs: Array) -> Array:
    block = np.zeros((len(left.lags), len(right.lags)), np.result_type(left.signal, right.signal))
    batch = max(1, VALUES_PER_BATCH // max(block.shape))
    for start in range(0, len(edges), batch):
        at, sign = edges[start : start + batch], signs[start : start + batch, None]
        block[1:, 1:] += (left.at(at)[:, :-1] * sign).conj().T @ right.at(at)[:, :-1]
    block[0] = _first_row(left, right, rows)
    block[:, 0] = (block[0] if left is right else _first_row(right, left, rows)).conj()
    for i in range(1, len(block)):
        block[i, 1:] += block[i - 1, :-1]
    return block


def _first_row(left: Lagged, right: Lagged, rows: Array) -> Array:
    """Σₙ conj(left's first column)[n] · right[n - lag] for each lag, by overlap-save."""
    count = len(right.lags)
    if count == 1:
        first = _padded(left.signal, -left.lags[0], len(rows))
        first *= rows
        return np.array([np.vdot(first, _padded(right.signal, -right.lags[0], len(rows)))])
    size = fft.next_fast_len(max(8 * count, 256), real=True)
    hop = size - count + 1
    is_complex = np.iscomplexobj(left.signal) or np.iscomplexobj(right.signal)
    forward, inverse = transforms(is_complex)
    batch = hop * max(1, VALUES_PER_BATCH // hop)
    spectrum = 0.0
    for start in range(0, len(rows), batch):
        length = hop * -(-min(batch, len(rows) - start) // hop)
        first = _padded(left.signal, start - left.lags[0], length) * _padded(rows, start, length)
        history = _padded(right.signal, start - right.lags[-1], length + count - 1)
        segments = sliding_window_view(history, size)[::hop]
        spectrum += (forward(first.reshape(-1, hop), size).conj() * forward(segments)).sum(0)
    return inverse(spectrum, size)[:count][::-1]


def _padded(signal: Array, start: int, length: int) -> Array:
    piece = np.zeros(length, signal.dtype)
    low, high = max(start, 0), min(start + length, len(signal))
    if low < high:
        piece[low - start : high - start] = signal[low:high]
    return piece
