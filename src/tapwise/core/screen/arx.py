"""A textbook model that judges suspect input samples, and results, in milliseconds.

ARX predicts each output from its own past and from the recent input, by least squares. It is no
good estimate of the response, but it shows which of two versions of an input the system felt.
"""

import numpy as np
from scipy import linalg

from tapwise.core.constants import NOISE_FLOOR, ROUNDING, ROWS_PER_TERM, STRONG_EVIDENCE
from tapwise.core.numerics.arrays import Array
from tapwise.core.numerics.gram import Lagged, lagged_gram, usable_rows

HIGHEST_ORDER = 32
MOST_ROWS, BLOCK = 2**19, 2**12  # a longer record is judged on so many rows, in blocks
DECISIVE = 30.0  # in log evidence. ARX is only a rough model, so a smaller lead is not trusted.


def arx_verdict(u: Array, other_u: Array, y: Array) -> bool | None:
    """Whether the outputs follow `other_u` and not `u`, or None if ARX cannot tell.

    All are (time, channel), with NaN at gaps.
    """
    if len(y) > MOST_ROWS:
        u, other_u, y = _where_they_differ(u, other_u, y)
    order = min(HIGHEST_ORDER, len(y) // (ROWS_PER_TERM * (u.shape[1] + 1)))
    has_input, leads = ~np.isnan(u + other_u).any(1), np.zeros(2)
    for output in y.T:
        rows = usable_rows(has_input & ~np.isnan(output), range(order + 2))
        # The rows just after a suspect decide, so none of them may be missing.
        is_shown = rows[np.any(u != other_u, axis=1) & has_input]
        if order and rows.sum() > len(y) / 2 and is_shown.mean() > 0.5:
            for delay in (0, 1):
                given, other = (np.roll(x, delay, 0) for x in (u, other_u))
                leads[delay] += arx_evidence(other, output, rows, order)
                leads[delay] -= arx_evidence(given, output, rows, order)
    # With lag 0 it may be fitting a controller, to which a set point's kick looks like a spike.
    if leads.min() < -DECISIVE:
        return False
    return True if leads[0] > DECISIVE and leads[1] > -STRONG_EVIDENCE else None


def _where_they_differ(u: Array, other_u: Array, y: Array) -> tuple[Array, Array, Array]:
    """The blocks in which the two inputs differ most, and the next ones, with gaps between."""
    starts = np.arange(0, len(y), BLOCK)
    differences = np.add.reduceat(np.nansum(np.abs(u - other_u), axis=1), starts)
    largest = np.argsort(-differences)[: MOST_ROWS // BLOCK // 2]
    rows = np.flatnonzero(
        np.isin(starts, starts[largest, None] + [0, BLOCK]).repeat(BLOCK)[: len(y)]
    )
    follows_gap = np.diff(rows, prepend=rows[0])[:, None] > 1
    return u[rows], other_u[rows], np.where(follows_gap, np.nan, y[rows])


def arx_evidence(u: Array, y: Array, rows: Array, order: int) -> float:
    """Schwarz's log evidence of `y` at the `rows`, for the best order up to `order`."""
    lags, count = range(order + 1), int(rows.sum())
    channels = [np.nan_to_num(x - np.nanmean(x)) for x in (y, *u.T)]
    columns = [Lagged(x / (np.abs(x).max() or 1.0), lags) for x in channels]
    gram = lagged_gram([*columns, Lagged(np.ones(len(y)), range(1))], rows)
    # Rounding follows a channel's peak, which may lie outside the rows.
    gram += np.diag(NOISE_FLOOR * gram.diagonal().real + ROUNDING * len(y))
    # Ordered lag by lag, one Cholesky factor gives the fit of every order.
    by_lag = np.append(-1, np.arange(len(gram) - 1).reshape(len(channels), -1).T.ravel()[1:])
    factor = linalg.cholesky(gram[np.ix_(by_lag, by_lag)], lower=True)
    gains = np.abs(linalg.solve_triangular(factor, gram[by_lag, 0], lower=True)) ** 2
    left = (gram[0, 0].real - np.cumsum(gains)).clip(min=NOISE_FLOOR * gram[0, 0].real)
    costs = count * np.log(left) + np.arange(len(left)) * np.log(count)
    return float(-costs.min() / 2 - count * np.log(np.abs(channels[0]).max() or 1.0))


def arx_weights(inputs: Array, y: Array, rows: Array, lags: range) -> tuple[Array, Array]:
    """The weights of y's past, of each input at the `lags`, and of a constant; and R such that
    their covariance is R·Rᵀ.
    """
    past = [Lagged(y, range(1, lags.stop)), *(Lagged(u, lags) for u in inputs)]
    columns = np.column_stack([*(lagged.at(rows) for lagged in past), np.ones(len(rows))])
    gram = columns.T @ columns
    root = np.linalg.inv(linalg.cholesky(gram + NOISE_FLOOR * gram.trace() * np.eye(len(gram))))
    weights = root @ (root.T @ (columns.T @ y[rows]))
    return weights, np.std(y[rows] - columns @ weights) * root
