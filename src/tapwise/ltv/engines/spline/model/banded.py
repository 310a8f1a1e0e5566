"""Block-banded Hermitian matrices, with a block for each knot.

A `band` (knot, tap, width·taps) holds A[i + d, i] at [knot, tap, d], where i = knot·taps + tap.
That is LAPACK's lower band storage. A `panel` (knot, width·taps, tap) holds each block column from
the diagonal block down.
"""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy import linalg

from tapwise.core.numerics.arrays import VALUES_PER_BATCH, Array
from tapwise.ltv.engines.spline.model.knots import SPAN


def band_of(panels: Array) -> Array:
    knots, height, taps = panels.shape
    padded = np.zeros((knots, taps, height + taps), panels.dtype)
    padded[:, :, :height] = panels.transpose(0, 2, 1)
    return _skewed(padded, height).copy()


def panels_of(band: Array) -> Array:
    """The lower triangle only."""
    knots, taps, height = band.shape
    padded = np.zeros((knots, taps, height + taps), band.dtype)
    _skewed(padded, height)[:] = band
    return padded[:, :, :height].transpose(0, 2, 1)


def blocks_of(band: Array) -> Array:
    """A[j + b, j] in full, as (knot j, b, tap, tap)."""
    knots, taps, _ = band.shape
    blocks = panels_of(band).copy().reshape(knots, -1, taps, taps)
    blocks[:, 0] += np.tril(blocks[:, 0], -1).conj().swapaxes(1, 2)
    return blocks


def kronecker(by_knots: Array, by_taps: Array) -> Array:
    """The band of Q ⊗ `by_taps`, where `by_knots` holds Q[j + b, j] as (knot, SPAN)."""
    taps = len(by_taps)
    patterns = band_of(np.kron(np.eye(SPAN)[:, :, None], by_taps))
    return (by_knots @ patterns.reshape(SPAN, -1)).reshape(-1, taps, SPAN * taps)


def times(band: Array, vector: Array) -> Array:
    """A·`vector`, for a `vector` (knot, tap)."""
    lapack = band.reshape(-1, band.shape[2]).T
    (multiply,) = linalg.get_blas_funcs(["hbmv" if np.iscomplexobj(band) else "sbmv"], (lapack,))
    return multiply(len(lapack) - 1, 1.0, lapack, vector.ravel(), lower=1).reshape(vector.shape)


def _skewed(padded: Array, height: int) -> Array:
    by_knot, by_tap, by_row = padded.strides
    return as_strided(padded, (*padded.shape[:2], height), (by_knot, by_tap + by_row, by_row))


def cholesky(band: Array) -> Array:
    """The lower factor L, written over `band`."""
    lapack = band.reshape(-1, band.shape[2]).T
    factor = linalg.cholesky_banded(lapack, overwrite_ab=True, lower=True, check_finite=False)
    return factor.T.reshape(band.shape)


def solve(factor: Array, right: Array, *, adjoint: bool = False) -> Array:
    """L⁻¹·right or L⁻ᴴ·right, for `right` (knot · tap, columns)."""
    lapack = factor.reshape(-1, factor.shape[2]).T
    (tbtrs,) = linalg.get_lapack_funcs(["tbtrs"], (lapack, right))
    return tbtrs(lapack, right, uplo="L", trans="C" if adjoint else "N")[0]


def inverse_panels(factor: Array) -> Iterator[tuple[slice, Array]]:
    """The panels of (L·Lᴴ)⁻¹ that lie within the band, last knots first (Takahashi's recursion).

    Given the later knots, each one is Gaussian about a linear function of the next few. So the
    covariance of a run of knots follows from the next run's, as in a Kalman prediction.
    """
    knots, taps, height = factor.shape
    state = height - taps
    following = np.zeros((state, state), factor.dtype)
    size = max(1, VALUES_PER_BATCH // (8 * taps * height))
    for stop in range(knots, 0, -size):
        span = slice(max(stop - size, 0), stop)
        lower = panels_of(factor[span])
        inverse = np.linalg.inv(lower[:, :taps])
        gains = -lower[:, taps:] @ inverse
        steps = np.tile(np.eye(state, k=taps, dtype=factor.dtype), (len(lower), 1, 1))
        steps[:, :, :taps] = gains
        pairs = np.zeros((len(lower) + 1, state, state), factor.dtype)
        pairs[:-1, :taps, :taps], pairs[-1] = inverse.conj().swapaxes(1, 2) @ inverse, following
        for pair, step, adjoint in zip(pairs[-2::-1], steps[::-1], steps.conj()[::-1], strict=True):
            pair += np.dot(adjoint.T, np.dot(following, step))
            following = pair
        yield span, np.hstack([pairs[:-1, :taps, :taps], pairs[1:] @ gains])
