"""Sufficient statistics of the paper's data: records of one length, with no gaps."""

import numpy as np

from tapwise.core.numerics.arrays import Array
from tapwise.core.numerics.gaussian import Statistics
from tapwise.core.numerics.gram import Lagged, lagged_gram, usable_rows


def valid_statistics(inputs: Array, outputs: Array, lags: range) -> Statistics:
    """Statistics of the valid convolution, summed over records given as (records, time)."""
    records, length = inputs.shape
    rows = np.tile(usable_rows(np.ones(length, bool), lags), records)
    dtype = np.result_type(inputs, outputs, float)
    columns = [
        Lagged(inputs.astype(dtype).ravel(), lags),
        Lagged(outputs.astype(dtype).ravel(), range(1)),
    ]
    return Statistics.from_joint(lagged_gram(columns, rows), int(rows.sum()))
