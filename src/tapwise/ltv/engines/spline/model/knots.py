"""The time basis of the fluctuation, and the Gaussian process on its coefficients.

Each tap's fluctuation is a quadratic B-spline. Its coefficients are a stationary second-order
autoregression: a damped oscillator sampled at the knots. Critical damping gives a Matérn-3/2
process, heavy damping a rough Matérn-1/2 one, and light damping the narrow band of radio fading.
Two such oscillators in a row give a spectrum that falls twice as steeply, as a radio path's does.
The basis couples a knot only to the next two, and the prior to four at most, so the precision is
banded.
"""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tapwise.core.numerics.arrays import Array

SPAN = 3
# Row a holds the coefficients of 1, f and f² in knot a's weight, a fraction f into an interval.
SPLINE = np.array([[0.5, -1.0, 0.5], [0.5, 1.0, -1.0], [0.0, 0.0, 0.5]])
PAIRS = list(itertools.combinations_with_replacement(range(SPAN), 2))
PAIR_POLYNOMIALS = np.array([np.convolve(SPLINE[a], SPLINE[b]) for a, b in PAIRS])


class Timing(NamedTuple):
    """How a coefficient moves: a time scale in samples, a damping ratio, and 1 or 2 oscillators."""

    time_scale: float
    damping: float
    oscillators: int = 1

    def polynomial(self, spacing: int) -> Array:
        """[1, a₁, …] of the autoregression at knots `spacing` samples apart."""
        first, second = autoregression(spacing / self.time_scale, self.damping)
        single = np.array([1, -first, -second])
        return single if self.oscillators == 1 else np.convolve(single, single)


@dataclass(frozen=True)
class Knots:
    """Knots `spacing` samples apart. Each record has its own, so that records are independent."""

    lengths: Array
    spacing: int

    @property
    def counts(self) -> Array:
        return -(-self.lengths // self.spacing) + SPAN - 1

    @property
    def total(self) -> int:
        return int(self.counts.sum())

    def locate(self, record: int, times: Array) -> tuple[Array, Array]:
        """The first of the knots that reach each time, and their weights (time, SPAN)."""
        intervals, phases = np.divmod(times, self.spacing)
        powers = np.vander((phases + 0.5) / self.spacing, SPAN, increasing=True)
        return self.counts[:record].sum() + intervals, powers @ SPLINE.T

    def local(self, record: int, times: Array) -> Array:
        """`times`, counted from where their spline starts."""
        return times

    def average_weights(self) -> tuple[Array, Array]:
        """Time averages of each knot's weight; and of its products with knot j + b's, as (j, b).

        The products with other knots are doubled, for their mirror images.
        """
        single, pairs = np.zeros(self.total), np.zeros((self.total, SPAN))
        for record, length in enumerate(self.lengths):
            first, weights = self.locate(record, np.arange(length))
            for a, b in PAIRS:
                products = (2 - (a == b)) * weights[:, a] * weights[:, b]
                pairs[:, b - a] += np.bincount(first + a, products, self.total)
            for a in range(SPAN):
                single += np.bincount(first + a, weights[:, a], self.total)
        return single / self.lengths.sum(), pairs / self.lengths.sum()

    def prior_precision(self, timing: Timing) -> tuple[Array, float]:
        """Q[j + b, j] as (knot, b) for a process of unit variance, and log det Q."""
        first_rows = _whitening_rows(timing.polynomial(self.spacing))
        width, total = len(first_rows), self.total
        # Row j of the whitening matrix has whitening[j, b] in column j - b.
        whitening = np.zeros((total + width - 1, width))
        whitening[:total] = first_rows[-1]
        starts = np.cumsum(self.counts) - self.counts
        for row in range(width - 1):
            whitening[(starts + row)[row < self.counts]] = first_rows[row]
        precision = np.zeros((total, width))
        for below in range(width):
            for ahead in range(below, width):
                rows = whitening[ahead : ahead + total]
                precision[:, below] += rows[:, ahead] * rows[:, ahead - below]
        return precision, 2 * np.log(whitening[:total, 0]).sum()


@dataclass(frozen=True)
class CutKnots(Knots):
    """For records that were cut at abrupt changes. Each of the `pieces` has its own knots."""

    pieces: Knots

    def locate(self, record: int, times: Array) -> tuple[Array, Array]:
        piece, local = self._placed(record, times)
        first, weights = self.pieces.locate(0, local)
        return first + (np.cumsum(self.pieces.counts) - self.pieces.counts)[piece], weights

    def local(self, record: int, times: Array) -> Array:
        return self._placed(record, times)[1]

    def _placed(self, record: int, times: Array) -> tuple[Array, Array]:
        along, lengths = self.lengths[:record].sum() + times, self.pieces.lengths
        firsts = np.cumsum(lengths) - lengths
        piece = np.searchsorted(firsts, along, "right") - 1
        return piece, along - firsts[piece]


def _whitening_rows(polynomial: Array) -> Array:
    """Row k gives the innovation of a knot with k before it, by Levinson's recursion backwards."""
    predictors, kept = [polynomial], []
    while len(longer := predictors[-1]) > 1:
        kept.append((1 - longer[-1]) * (1 + longer[-1]))
        predictors.append((longer[:-1] - longer[-1] * longer[:0:-1]) / kept[-1])
    rows, variances = np.zeros((len(polynomial),) * 2), np.cumprod([1.0, *kept[::-1]])
    for row, predictor in zip(rows, predictors[::-1], strict=True):
        row[: len(predictor)] = predictor
    return rows / np.sqrt(variances)[:, None]


def autoregression(step: float, damping: float) -> tuple[float, float]:
    """The coefficients of w[j-1] and w[j-2], for knots `step` time scales apart."""
    # The factor keeps the time scale near the correlation time at any damping.
    rate = step * (1 + damping)
    poles = np.exp(-rate * (damping + np.array([1, -1]) * np.emath.sqrt(damping**2 - 1)))
    return float(poles.sum().real), -float(poles.prod().real)
