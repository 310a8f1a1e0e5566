"""Testing whether the plant ignores small inputs, as one with friction or a valve's overlap does.

With a dead zone of half-width w, the plant feels u - clip(u, -w, w). So the output is regressed on
the fitted response to u and to that clipped input, for several w.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import signal

from tapwise.core.constants import CLEAR_Z, EXCERPT_ROWS, NOISE_FLOOR
from tapwise.core.noise.lag_moments import HIGHEST_CHOSEN_ORDER
from tapwise.core.noise.whitening import best_autoregression, lag_gram
from tapwise.core.numerics.arrays import Array, delayed
from tapwise.core.numerics.gram import usable_rows
from tapwise.lti.engines.interface import Response, Task

WIDTHS = 0.5 ** np.arange(1, 6, 0.5)  # as shares of the largest input
LEAST_LOST_SHARE = 0.5  # of the gain, inside the zone
LEAST_GAIN_CHANGE = 0.02


class DeadZone(NamedTuple):
    """In the user's units. `gain` is the slope outside the zone."""

    input: int
    width: float
    gain: float


def dead_zone(task: Task, response: Response) -> DeadZone | None:
    signals, decomposition = task.signals, response.decomposition
    # A hit's small inputs are only its sensor's noise, which the plant ignores too.
    is_hit = task.alignment.survey.kind == "hits"
    if is_hit or signals.is_complex or response.taps.tiles is not None:
        return None
    residual, rows = decomposition.residual(signals, task.output)
    rows[EXCERPT_ROWS:] = False
    # A drift may have taken up the misfit, so it is given back, and a new noise filter is fitted.
    residual = residual + decomposition.baseline * response.wanders
    usable = usable_rows(rows, range(HIGHEST_CHOSEN_ORDER + 1))
    if (count := int(usable.sum())) < 4 * HIGHEST_CHOSEN_ORDER:
        return None
    gram = lag_gram(residual - residual[rows].mean(), usable, HIGHEST_CHOSEN_ORDER)
    gram += NOISE_FLOOR * count * np.eye(len(gram))
    noise = replace(decomposition, noise_filter=best_autoregression(gram, count, np.log(count)).a)
    rows, residual = rows[:EXCERPT_ROWS], residual[:EXCERPT_ROWS]

    def white(values: Array) -> Array:
        return noise.whiten(values - values[rows].mean(), rows)

    def through(u: Array, taps: Array) -> Array:
        moves = delayed(u - u.take(signals.starts[0], mode="clip"), task.lags.start)
        return white(signal.oaconvolve(moves, taps)[: len(u)])

    trials, left = [], white(residual)
    for source, taps in enumerate(response.taps.mean):
        u = signals.u.values[source, :EXCERPT_ROWS] - signals.u.zero[source]
        linear = through(u, taps)
        for width in WIDTHS * np.abs(u).max():
            columns = np.column_stack([linear, through(u.clip(-width, width), taps)])
            (more, clipped), misfit, rank, _ = np.linalg.lstsq(columns, left, rcond=1e-3)
            if rank == 2 and more > LEAST_GAIN_CHANGE and -clipped > LEAST_LOST_SHARE * (1 + more):
                squared_z = rows.sum() * (left @ left / misfit[0] - 1)
                units = signals.y.scale[task.output] / signals.u.scale[source]
                gain = (1 + more) * response.taps.gain[source] * units
                # Where the steps are larger than the zone, only width times share shows.
                zone = width * -clipped / (1 + more) * signals.u.scale[source]
                trials.append((squared_z, DeadZone(source, float(zone), float(gain))))
    squared_z, best = max(trials, default=(0.0, None))
    return best if squared_z > CLEAR_Z**2 else None
