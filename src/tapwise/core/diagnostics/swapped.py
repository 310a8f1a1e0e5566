"""Whether the input and the output have changed places.

A cause's past helps to predict its effect, and not the other way round (Granger 1969).
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tapwise.core.findings import Finding, FindingType
from tapwise.core.numerics.arrays import Array
from tapwise.core.records.signals import Paired

LAGS, MOST_ROWS, FEWEST_ROWS_PER_LAG = 16, 20_000, 6
CLEAR_GAIN = 10 * LAGS  # in twice the log likelihood; chance gives about LAGS
CLEAR_RATIO = 5
SWAPPED = FindingType(
    "signals-swapped",
    "warning",
    "{input!r} follows {channel!r}, and not the other way round. The input and the output seem to "
    "be swapped.",
    "Exchange them, and try again.",
)


def swapped(paired: Paired) -> list[Finding]:
    """For a fit that has failed, since under feedback a true input follows its output too."""
    inputs, outputs = paired.inputs, paired.outputs
    if len(inputs.names) > 1 or len(outputs.names) > 1:
        return []
    longest = int(np.argmax(outputs.lengths))
    length = min(inputs.lengths[longest], outputs.lengths[longest], MOST_ROWS)
    if length < FEWEST_ROWS_PER_LAG * LAGS:
        return []
    series = (side.arrays[longest][:length, 0] for side in (inputs, outputs))
    u, y = (sliding_window_view(values, LAGS + 1) for values in series)
    is_whole = np.isfinite(u + y).all(1)
    if is_whole.sum() < FEWEST_ROWS_PER_LAG * LAGS:
        return []
    u, y = (_standardised(rows[is_whole]) for rows in (u, y))
    is_swapped = _gain(y, u) > max(CLEAR_GAIN, CLEAR_RATIO * _gain(u, y))
    return [SWAPPED(outputs.names[0], input=inputs.names[0])] if is_swapped else []


def _standardised(rows: Array) -> Array:
    rows = rows - rows.mean()
    return rows / (np.abs(rows).max() or 1)


def _gain(cause: Array, effect: Array) -> float:
    """How much better the past of both predicts the `effect` than its own past does."""
    own, target = np.column_stack([effect[:, :-1], np.ones(len(effect))]), effect[:, -1]
    alone, together = (
        np.sum(np.abs(target - past @ np.linalg.lstsq(past, target)[0]) ** 2) + 1e-12
        for past in (own, np.hstack([own, cause[:, :-1]]))
    )
    return float(len(target) * np.log(alone / together))
