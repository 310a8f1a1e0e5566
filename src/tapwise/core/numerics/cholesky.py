"""Positive definite systems whose entries were summed in single precision."""

import numpy as np
from scipy import linalg

from tapwise.core.numerics.arrays import Array


def solve(precision: Array, vectors: Array) -> Array:
    return linalg.lapack.dpotrs(cholesky(precision), vectors, lower=True)[0]


def inverse(root: Array) -> Array:
    """Of the matrix whose Cholesky factor is `root`."""
    half = linalg.lapack.dpotri(root, lower=True)[0]
    return half + half.T - np.diag(half.diagonal())


def cholesky(precision: Array) -> Array:
    """The lower factor. A little is added to the diagonal where rounding needs it."""
    for jitter in (0.0, 1e-6, 1e-4, 1e-2):
        lifted = precision + np.diag(jitter * precision.diagonal()) if jitter else precision
        root, failed = linalg.lapack.dpotrf(lifted.T, lower=True)
        if not failed:
            break
    return root


def log_diagonal(root: Array) -> float:
    return float(np.log(root.diagonal()).sum())
