"""A long response over time: its taps at a few knots, and straight lines between them."""

from typing import NamedTuple

import numpy as np
from scipy import signal

from tapwise.core.numerics.arrays import Array

LONGEST_PIECE = 2**16  # samples, to bound the memory


class History(NamedTuple):
    """`taps` (knot, input, lag) at the sample numbers `knots`. Beyond the ends they stay put."""

    knots: Array
    taps: Array
    lags: range

    def at(self, times: Array) -> Array:
        """(time, input, lag)."""
        before, after, along = located(self.knots, times)
        along = along[:, None, None]
        return self.taps[before] * (1 - along) + self.taps[after] * along

    def on_lags(self, lags: range) -> "History":
        """Cut, or filled up with zeros."""
        index = np.array(lags) - self.lags[0]
        is_known = (index >= 0) & (index < len(self.lags))
        return History(self.knots, self.taps.take(index, 2, mode="clip") * is_known, lags)

    def simulated(self, u: Array, start: int = 0, stop: int | None = None) -> Array:
        """Σ h[n, lag]·u[n - lag] from `start` to `stop`, for `u` (input, time) that is 0 outside.

        Each knot adds its own convolution, weighted by a triangle that peaks at the knot.
        """
        stop = u.shape[1] if stop is None else stop
        y = np.zeros(stop - start, np.result_type(u, self.taps))
        edges = np.array([start, *self.knots, stop]).clip(start, stop)
        for knot, (first, last) in enumerate(zip(edges, edges[2:], strict=False)):
            for piece in range(first, last, LONGEST_PIECE):
                times = np.arange(piece, min(piece + LONGEST_PIECE, last))
                weights = np.interp(times, self.knots, np.arange(len(self.knots)) == knot)
                part = convolved(u, self.taps[knot], self.lags, times[0], times[-1] + 1)
                y[times[0] - start : times[-1] + 1 - start] += weights * part
        return y


def located(knots: Array, times: Array) -> tuple[Array, Array, Array]:
    """The knots before and after each time, and how far the time is between them (0 to 1)."""
    position = np.interp(times, knots, np.arange(len(knots)))
    before = position.astype(int)
    return before, np.minimum(before + 1, len(knots) - 1), position - before


def convolved(u: Array, taps: Array, lags: range, start: int, stop: int) -> Array:
    """The output of fixed `taps` (input, lag) from `start` to `stop`."""
    first, last = start - lags[-1], stop - lags[0]
    piece = np.zeros((len(u), last - first), u.dtype)
    known = u[:, max(first, 0) : max(last, 0)]
    piece[:, max(-first, 0) :][:, : known.shape[1]] = known
    return signal.fftconvolve(piece, taps, "valid", axes=1).sum(0)
