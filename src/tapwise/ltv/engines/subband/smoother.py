"""The posterior of each bin's subband taps, which move in straight lines from knot to knot.

In units of their prior deviation, the taps at the knots are a Markov chain,

    z[j + 1] = ρ·z[j] + √(1 - ρ²)·ε[j],

with standard normal steps ε. The posterior's precision is then block tridiagonal. Eliminating it
forwards and substituting backwards is the Kalman smoother in information form (Särkkä 2013, ch. 8).
Every array has an axis of bins, which are solved side by side.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from tapwise.core.numerics.arrays import Array


class Cells(NamedTuple):
    """A weighted regression for each bin: y (bin, frame, column) on x (bin, frame, input, p).

    Each column of y is solved for by itself. `times` are the frames' centres, in samples.
    """

    x: Array
    y: Array
    weights: Array
    times: Array

    def every(self, stride: int) -> "Cells":
        """The cells of every `stride`-th frame."""
        return Cells(
            self.x[:, ::stride],
            self.y[:, ::stride],
            self.weights[:, ::stride],
            self.times[::stride],
        )

    def of_bins(self, bins: slice) -> "Cells":
        return Cells(self.x[bins], self.y[bins], self.weights[bins], self.times)

    def between(self, knots: Array) -> Iterator[tuple[int, slice, Array, Array]]:
        """Pieces of the cells: the knot before, the frames, their rows, and how far on (0 to 1)."""
        edges = [0, *np.searchsorted(self.times, knots[1:-1]), len(self.times)]
        most = max(2**16 // self.x[:, 0].size, 1)
        for knot, (start, stop) in enumerate(pairwise(edges)):
            for first in range(start, stop, most):
                frames = slice(first, min(first + most, stop))
                rows = np.ascontiguousarray(self.x[:, frames], complex)
                along = np.interp(self.times[frames], knots[knot : knot + 2], [0, 1][: len(knots)])
                yield knot, frames, rows.reshape(*rows.shape[:2], -1), along


class NormalEquations(NamedTuple):
    """`diagonal` is (knot, bin, tap, tap), and `upper` joins each knot to the next.

    `right` is (knot, bin, tap, column).
    """

    diagonal: Array
    upper: Array
    right: Array


class Smoothed(NamedTuple):
    """In units of the prior's deviation. `lagged` is the covariance of knot j with j + 1.

    `fit` is bᴴ·mean for the right side b, and `log_evidence` is against having no response. Both
    are for the first column, summed over the bins.
    """

    mean: Array
    covariance: Array
    lagged: Array
    fit: float
    log_evidence: float


def normal_equations(cells: Cells, knots: Array) -> NormalEquations:
    """Each bin's normal equations. A single knot stands for a response that does not change."""
    bins, taps, columns = len(cells.y), cells.x[0, 0].size, cells.y.shape[2]
    sums = np.zeros((len(knots), bins, taps, taps + columns), complex)
    upper = np.zeros((len(knots) - 1, bins, taps, taps), complex)
    for knot, frames, rows, along in cells.between(knots):
        weighted = (rows.conj() * cells.weights[:, frames, None]).mT
        rows = np.concatenate([rows, cells.y[:, frames]], axis=2)
        whole = weighted @ rows
        if len(knots) == 1:
            sums[knot] += whole
            continue
        # The two knots have the weights 1 - a and a, so three sums give all their products.
        weighted *= along
        later = weighted @ rows
        weighted *= 1 - along
        shared = weighted @ rows[..., :taps]
        sums[knot] += whole - later
        sums[knot + 1] += later
        sums[knot : knot + 2, ..., :taps] -= shared
        upper[knot] += shared
    return NormalEquations(sums[..., :taps], upper, sums[..., taps:])


def smoothed(
    equations: NormalEquations,
    deviation: Array,
    renewal: Array,
    prior_steps: Array | None = None,
) -> Smoothed:
    """The posterior for the prior's `deviation` (bin, tap), and `renewal` 1 - ρ² between knots.

    `prior_steps` (knot, bin, tap, any) move the prior's mean for the last columns: they are its
    z[0] and ε.
    """
    scale, taps = deviation[:, :, None] * deviation[:, None], np.arange(deviation.shape[1])
    inverse, gain = equations.diagonal * scale, equations.upper * scale
    right = equations.right * deviation[..., None]
    inverse[:, :, taps, taps] += 1
    inverse[1:, :, taps, taps] += 1 / renewal - 1
    inverse[:-1, :, taps, taps] += 1 / renewal - 1
    gain[:, :, taps, taps] -= np.sqrt(1 - renewal) / renewal
    if prior_steps is not None:
        moved, pulls = (
            right[..., -prior_steps.shape[3] :],
            prior_steps[1:] / renewal[..., None] ** 0.5,
        )
        moved[0] += prior_steps[0]
        moved[1:] += pulls
        moved[:-1] -= np.sqrt(1 - renewal)[..., None] * pulls

    # Forwards, each block becomes the covariance of its knot given the next one.
    mean, log_determinant = np.empty_like(right), np.log(renewal).sum()
    for knot in range(len(inverse)):
        inverse[knot], block_log_determinant = _inverted(inverse[knot])
        log_determinant += block_log_determinant
        mean[knot] = inverse[knot] @ right[knot]
        if knot < len(gain):
            lower = gain[knot].conj().mT
            gain[knot] = inverse[knot] @ gain[knot]
            inverse[knot + 1] -= lower @ gain[knot]
            right[knot + 1] -= lower @ mean[knot]
    fit = np.vdot(right[..., 0], mean[..., 0]).real

    # Backwards, the arrays are overwritten with the posterior's.
    for knot in reversed(range(len(gain))):
        mean[knot] -= gain[knot] @ mean[knot + 1]
        lagged = -gain[knot] @ inverse[knot + 1]
        inverse[knot] -= lagged @ gain[knot].conj().mT
        gain[knot] = lagged
    return Smoothed(mean, inverse, gain, fit, fit - log_determinant)


def _inverted(blocks: Array) -> tuple[Array, float]:
    """The inverses and the summed log determinant. This is twice as fast as `numpy.linalg.inv`."""
    roots = np.linalg.cholesky(blocks)
    log_determinant = 2 * np.log(roots.diagonal(0, 1, 2).real).sum()
    for root in roots:
        lapack.ztrtri(root.T, overwrite_c=True)
    return roots.conj().mT @ roots, log_determinant


def fitted_values(cells: Cells, knots: Array, taps: Array) -> Array:
    """x·g (bin, frame), for the subband `taps` (knot, bin, tap)."""
    values = np.empty(cells.weights.shape, np.complex64)
    for knot, frames, rows, along in cells.between(knots):
        ends = rows @ np.moveaxis(taps[knot : knot + 2], 0, -1)
        values[:, frames] = ends[..., 0] * (1 - along) + ends[..., -1] * along
    return values


def leverages(cells: Cells, knots: Array, posterior: Smoothed, deviation: Array) -> Array:
    """weight·x·Σ·xᴴ (bin, frame), with Σ the taps' covariance averaged between two knots."""
    values = np.empty(cells.weights.shape, np.float32)
    scale = deviation[:, :, None] * deviation[:, None]
    for knot, frames, rows, _ in cells.between(knots):
        covariance = posterior.covariance[knot]
        if len(knots) > 1:
            covariance = (covariance + posterior.covariance[knot + 1] + posterior.lagged[knot]) / 3
        values[:, frames] = np.vecdot(rows, rows @ (covariance * scale)).real
    return values * cells.weights
