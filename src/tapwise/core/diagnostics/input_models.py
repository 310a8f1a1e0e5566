"""How well an input is predicted by its own past, and by the output: a model of the controller.

A loop with a white dither and white noise leaves no trace in the residual. It looks like an open
loop whose plant has a direct term, and whose input happens to share the plant's poles. Only
parsimony tells them apart, so the two are compared by the evidence of input and output together.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from tapwise.core.constants import ROUNDING, ROWS_PER_NOISE_TERM
from tapwise.core.numerics.arrays import Array
from tapwise.core.numerics.gram import Lagged, lagged_gram, usable_rows
from tapwise.core.records.signals import Signals

HIGHEST_ORDER = 12
SHORT_SHARE = 0.98
NO_EXCITATION = 1e-5  # the share of an input's innovations that the output leaves unexplained
LEAST_DITHER = 0.1  # the same share, below which parsimony cannot tell a loop
LEAST_INNOVATION = 1e-3  # less, and the input is a test signal that predicts itself
LEAST_KURTOSIS = 2.2  # noise has 3; sweeps, steps and binary sequences have under 2


class InputModels(NamedTuple):
    """Log evidences (Schwarz's) of one input, given its own past and:

    Attributes:
        alone: nothing else.
        delayed: the output's past.
        instant: the output's past and present.
        instant_limit: as `instant` with at most three terms, relative to `alone`, and each less
            the best that the full past could do. Above zero, feedback explains it more simply.
        is_short: Four lags of the output tell nearly all that it can, as for a usual controller.
        is_determined: The output leaves nothing of the input to explain, as in a loop that has no
            excitation.
    """

    alone: float
    delayed: float
    instant: float
    instant_limit: float
    is_short: bool
    is_determined: bool


def input_models(signals: Signals, source: int, output: int) -> InputModels | None:
    """None if the record is too short or too broken."""
    u, y = signals.u.values[source], signals.y.values[output]
    known = signals.u.known[source] & signals.y.known[output]
    order = min(HIGHEST_ORDER, int(known.sum()) // ROWS_PER_NOISE_TERM)
    lags = range(order + 1)
    rows = usable_rows(known, lags)
    count = int(rows.sum())
    if order < 2 or count < ROWS_PER_NOISE_TERM * order / 2:
        return None
    joint = lagged_gram([Lagged(u, lags), Lagged(y, lags), Lagged(1.0 * known, range(1))], rows)
    gram = joint[:-1, :-1] - np.outer(joint[:-1, -1], joint[-1, :-1]) / count
    gram += ROUNDING * count * np.eye(len(gram))
    half = 1.0 if signals.is_complex else 0.5
    past_lags = np.arange(1, order + 1)
    present = order + 1

    def variances(outputs: Array) -> Array:
        """What is left of u[n] given these lags of y, and 0 to `order` of its own."""
        columns = np.append(present + outputs, past_lags)
        factor = np.linalg.cholesky(gram[np.ix_(columns, columns)])
        gains = np.abs(linalg.solve_triangular(factor, gram[columns, 0], lower=True)) ** 2
        left = gram[0, 0].real - np.cumsum(np.append(0, gains))[len(outputs) :]
        return (left / count).clip(min=ROUNDING)

    def scores(outputs: Array) -> Array:
        terms = len(outputs) + np.arange(order + 1)
        return -half * (count * np.log(variances(outputs)) + terms * np.log(count))

    sizes = sorted({*range(1, min(order, 4) + 1), order // 2, order})
    alone, everything = scores(past_lags[:0]), np.arange(order + 1)
    delayed = max(scores(past_lags[:size]).max() for size in sizes)
    instants = [scores(everything[:size]).max() for size in [*sizes, order + 1]]
    instant = max(instants)
    is_short = max(instants[:4]) - alone.max() >= SHORT_SHARE * (instant - alone.max())
    innovation, past, full = (
        variances(output_lags)[-1] for output_lags in (past_lags[:0], past_lags, everything)
    )
    simple = max(scores(everything[:size])[:2].max() for size in (1, 2))
    limit = simple - alone.max() - half * count * np.log(past / full)
    # Any direct term in little noise leaves no dither, and a filtered input no simple one.
    if full < LEAST_DITHER * past or simple < instant - np.log(count):
        limit = -np.inf

    is_noise = innovation > LEAST_INNOVATION and _kurtosis(u[known]) > LEAST_KURTOSIS
    # Noise-free data from an invertible plant look the same, so ask for a controller's marks too:
    # a coloured input, and an output that opposes it or is no smoother.
    roughness = [1 - abs(gram[k, k + 1]) / gram[k, k].real for k in (0, present)]
    columns = np.append(present + everything, past_lags)
    weights = np.linalg.solve(gram[np.ix_(columns, columns)], gram[columns, 0]).real
    is_controller = alone.argmax() > 0 and (weights[0] < 0 or roughness[1] > 0.95 * roughness[0])
    # A cautious controller hardly colours the input, but its integral action still shows.
    integrates = abs(weights[-order:].sum() - 1) < LEAST_INNOVATION
    is_controller |= integrates and abs(roughness[1] / roughness[0] - 1) < 0.1
    is_determined = full < NO_EXCITATION * innovation and (
        is_controller or past < NO_EXCITATION * innovation
    )
    return InputModels(
        alone.max(), delayed, instant, limit, is_short, bool(is_noise and is_determined)
    )


def _kurtosis(values: Array) -> float:
    squares = (values.real - values.real.mean()) ** 2
    return float(np.mean(squares**2) / (np.mean(squares) ** 2 + 1e-300))
