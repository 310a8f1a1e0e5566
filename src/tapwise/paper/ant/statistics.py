"""The statistics behind the paper's MIR: a two-sided response, from pairs used both ways."""

from collections.abc import Iterable
from itertools import accumulate

import numpy as np
import xarray as xr

from tapwise.core.numerics.arrays import Array
from tapwise.core.numerics.gaussian import Statistics
from tapwise.paper.shared.statistics import valid_statistics


def stored_statistics(sums: xr.Dataset) -> tuple[Statistics, Array]:
    """Those in a file of sums, and where its kept lags lie among the response's taps."""
    statistics = Statistics(sums.gram.values, sums.cross.values, float(sums.energy), int(sums.rows))
    return statistics, np.searchsorted(sums.kernel_lag.values, sums.lag.values)


def running_totals(steps: Iterable[xr.Dataset]) -> tuple[list[tuple[Statistics, int]], Array]:
    """After each file of sums, the statistics and the number of pairs so far; and the kept lags."""
    totals = []
    for total in accumulate(steps):
        statistics, kept = stored_statistics(total)
        totals.append((statistics, int(total.pairs)))
    return totals, kept


def two_sided_lags(taps: int) -> range:
    return range(-(taps // 2), taps - taps // 2)


def two_way_statistics(first: Array, second: Array, lags: range, *, one_bit: bool) -> Statistics:
    """Valid-convolution statistics of raw windows (window, time), in both directions."""
    if one_bit:
        first, second = np.sign(first), np.sign(second)
    return valid_statistics(np.concatenate([first, second]), np.concatenate([second, first]), lags)
