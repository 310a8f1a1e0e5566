"""Finding readings that say nothing: a frozen sensor, a muted recording, or a held reading.

All three repeat one value where noise would have changed it. A sensor with steps of q, whose
readings change by about d from row to row, repeats one by chance with a probability of about
p = q / d. So a run of L equal readings has the probability p^(L - 1). Runs from that length on
which chance cannot explain are no measurements. A coarse sensor at rest has p = 1, and is kept.
"""

import numpy as np
from scipy import ndimage
from scipy.special import pdtrc

from tapwise.core.constants import NEGLIGIBLE_NOISE, RARE_SHARE, SPECTRUM_ROWS
from tapwise.core.numerics.arrays import Array
from tapwise.core.numerics.gram import Lagged

NEIGHBOURS = 8  # changes around a run. The second smallest is d, since a signal slows down to rest.
FEWEST_READINGS = 32
FALSE_ALARM, MOST_BY_CHANCE = 1e-5, 0.2  # the second as a share of the runs that are left out
LEAST_CHANGE = 2.5  # in the sensor's steps
ARX_LAGS, ARX_ROWS = 16, 16 * SPECTRUM_ROWS


def stale_readings(y: Array, u: Array) -> Array:
    """A mask over one output. `u` (time, input) serves to recognise a record without any noise."""
    stale, times = np.zeros(len(y), bool), np.flatnonzero(~np.isnan(y))
    values = y[times]
    is_fresh = np.append(True, values[1:] != values[:-1])[: len(values)]
    if is_fresh.all() or is_fresh.sum() < FEWEST_READINGS:
        return stale
    readings, step = values[is_fresh], _sensor_step(values)
    lengths = np.diff(np.flatnonzero(is_fresh), append=len(values))
    changes = np.abs(np.diff(readings, prepend=readings[1]))
    nearby = ndimage.rank_filter(changes, 1, NEIGHBOURS, mode="mirror", origin=-1)
    is_moving = (nearby > LEAST_CHANGE * step) & ~_is_at_limit(readings, lengths)
    shortest = _shortest_improbable(lengths[is_moving], step / nearby[is_moving])
    if shortest is None or _is_exact(y, u, times[is_fresh], step):
        return stale
    # A held value was read once. A muted one never was, and a frozen one may not have been.
    is_held = lengths <= 2 * np.median(lengths)
    is_stale = np.repeat(is_moving & (lengths >= shortest), lengths)
    stale[times] = is_stale & ~(is_fresh & np.repeat(is_held, lengths))
    return stale


def _sensor_step(values: Array) -> float:
    """The spacing of the readings' grid. If none shows, it is at most their smallest distances."""
    spacings = np.diff(np.unique(values.real))
    if not len(spacings):
        return 0.0
    least, usual = np.quantile(spacings, [RARE_SHARE, 0.25])
    is_grid = np.mean(np.abs(spacings / usual - 1) < 0.2) > 1 / 3
    return float(usual if is_grid else least)


def _is_at_limit(readings: Array, lengths: Array) -> Array:
    """The runs that may be clipping, which needs a model to judge it and is left out otherwise."""
    found = np.zeros(len(readings), bool)
    for limit in (readings.real.min(), readings.real.max()):
        is_there = readings.real == limit
        found |= is_there & (lengths[is_there].sum() > 2 * np.median(lengths))
    return found


def _shortest_improbable(lengths: Array, chances: Array) -> int | None:
    """The least length of which there are far more runs than these `chances` of a repeat give."""
    for length in np.unique(lengths[lengths > 1]):
        seen, expected = np.sum(lengths >= length), np.sum(chances ** (length - 1.0))
        if expected < MOST_BY_CHANCE * seen and pdtrc(seen - 1, expected) < FALSE_ALARM:
            return int(length)
    return None


def _is_exact(y: Array, u: Array, fresh: Array, step: float) -> bool:
    """Whether ARX predicts most changes exactly, as for a coarse sensor or a clean simulation."""
    lags = min(ARX_LAGS, len(fresh) // (4 * (u.shape[1] + 1)))
    rows, channels = fresh[:ARX_ROWS], np.nan_to_num(np.column_stack([y, u]).T)
    channels = channels / np.abs(channels).max(1, keepdims=True).clip(min=1e-300)
    table = np.hstack(
        [*(Lagged(x, range(lags + 1)).at(rows) for x in channels), rows[:, None] ** 0]
    )
    errors = table[:, 0] - table[:, 1:] @ np.linalg.lstsq(table[:, 1:], table[:, 0])[0]
    usual = np.median(np.abs(errors)) * np.nanmax(np.abs(y))
    return bool(usual < max(step, NEGLIGIBLE_NOISE / 10 * np.nanstd(y)))
