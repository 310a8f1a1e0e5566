"""An output's baseline: one level or a level for each record, and perhaps a trend."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tapwise.core.constants import ROWS_PER_TERM
from tapwise.core.numerics.arrays import Array
from tapwise.core.numerics.gram import Lagged, lagged_sums
from tapwise.core.records.signals import Signals

# The priors, in standard units.
LEVEL_VARIANCE = 1e4
RECORD_LEVEL_VARIANCE = 1.0  # of one record's level about the common one
TREND_VARIANCE = 10.0  # of the change over the longest record


class Baseline(NamedTuple):
    levels: bool = False
    trend: bool = False

    def simplifications(self) -> list["Baseline"]:
        """It, and those that lack some of its terms."""
        return [
            Baseline(levels, trend)
            for levels in {False, self.levels}
            for trend in {False, self.trend}
        ]

    def prior_energies(self, terms: int, rows: int) -> Array:
        """For each of its `terms`, the sum of squares over `rows` that the prior expects."""
        record_levels = max(terms - 1 - self.trend, 0)
        energies = [LEVEL_VARIANCE, TREND_VARIANCE / 12] if self.trend else [LEVEL_VARIANCE]
        energies += [RECORD_LEVEL_VARIANCE / (record_levels + 1)] * record_levels
        return rows * np.array(energies[:terms])


CONSTANT = Baseline()


def fullest_baseline(signals: Signals, output: int, lags: range) -> Baseline:
    """Every term that the output has the rows for."""
    terms = signals.offset * int(signals.rows(output, lags).sum()) // ROWS_PER_TERM
    return Baseline(1 < len(signals.lengths) < terms, terms > 2)


class BaselineSums:
    """The products of lagged `columns` with the terms of `baseline`, over the usable `rows`."""

    def __init__(
        self, signals: Signals, columns: Sequence[Lagged], rows: Array, baseline: Baseline
    ) -> None:
        sums, moments = [], []
        self._timed: Array | float = 0.0
        for start, length in zip(signals.starts, signals.lengths, strict=True):
            used = 1.0 * rows[start : start + length]
            if used.any():
                time = used * np.arange(length) / signals.lengths.max()
                sums.append(lagged_sums(columns, used, start))
                moments.append([used.sum(), time.sum(), time @ time])
                if baseline.trend:
                    self._timed += lagged_sums(columns, time, start)
        self._sums, self._moments = np.array(sums), np.array(moments)
        self.means = self._sums.sum(0) / self._moments[:, 0].sum()

    def orthonormal(self, baseline: Baseline) -> Array:
        """Qᵀ·X, where Q's orthonormal columns span `baseline`: (term, column)."""
        sums, moments = self._sums, self._moments
        if not baseline.levels:
            sums, moments = sums.sum(0, keepdims=True), moments.sum(0, keepdims=True)
        counts, times, squares = moments.T
        terms = sums / np.sqrt(counts)[:, None]
        if not baseline.trend:
            return terms
        slope = (self._timed - (times / counts) @ sums) / np.sqrt(sum(squares - times**2 / counts))
        return np.vstack([terms, slope])


def fitted_baseline(signals: Signals, left: Array, rows: Array, baseline: Baseline) -> Array:
    """The least-squares `baseline` of the signal `left` over `rows`, at every sample."""
    if not signals.offset:
        return np.zeros_like(left)
    record = np.searchsorted(signals.starts, np.arange(len(left)), "right").clip(min=1) - 1
    time, group = np.arange(len(left)) - signals.starts[record], record * baseline.levels
    counts = np.bincount(group, rows)

    def group_means(values: Array) -> Array:
        means = np.bincount(group, values.real * rows).astype(values.dtype)
        if np.iscomplexobj(values):
            means += 1j * np.bincount(group, values.imag * rows)
        return np.where(counts, means / counts.clip(min=1), values[rows].mean())[group]

    levels = group_means(left)
    if not baseline.trend:
        return levels
    centred = time - group_means(1.0 * time)
    return levels + centred * (centred[rows] @ left[rows]) / (centred[rows] @ centred[rows])
