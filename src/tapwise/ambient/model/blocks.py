"""Normal equations for unknowns that are functions of frequency.

The Jacobian is never formed. At one frequency the model depends on only a few values, and its
derivatives by these are the `patterns` (frequency, pattern, measurement). Each value is a basis
(frequency, term) times its own parameters.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from tapwise.core.numerics.arrays import Array


class ParameterBlock(NamedTuple):
    """The parameters `span` are, for each of some `patterns` in turn, its terms in `basis`."""

    span: slice
    patterns: slice
    basis: Array


class Blocks(dict[str, ParameterBlock]):
    """Made from each block's basis and its number of patterns."""

    def __init__(self, shapes: dict[str, tuple[Array, int]]) -> None:
        self.size = self.pattern_count = 0
        for name, (basis, patterns) in shapes.items():
            size, count = self.size + patterns * basis.shape[1], self.pattern_count + patterns
            spans = slice(self.size, size), slice(self.pattern_count, count)
            self[name] = ParameterBlock(*spans, basis)
            self.size, self.pattern_count = size, count
        self._products = {
            (a, b): np.einsum("fj,fk->fjk", self[a].basis, self[b].basis)
            for number, a in enumerate(self)
            for b in list(self)[number:]
        }

    def evaluate(self, name: str, parameters: Array) -> Array:
        """One block's values: (frequency, pattern)."""
        block = self[name]
        return block.basis @ parameters[block.span].reshape(-1, block.basis.shape[1]).T

    def information(self, patterns: Array) -> Array:
        """JᵀJ"""
        local, information = (patterns @ patterns.mT).astype(float), np.empty([self.size] * 2)
        for (first, second), products in self._products.items():
            a, b = self[first], self[second]
            between = local[:, a.patterns, b.patterns]
            summed = between.reshape(len(local), -1).T @ products.reshape(len(local), -1)
            part = summed.reshape(*between.shape[1:], *products.shape[1:]).transpose(0, 2, 1, 3)
            part = part.reshape(a.span.stop - a.span.start, -1)
            information[a.span, b.span], information[b.span, a.span] = part, part.T
        return information

    def pull(self, patterns: Array, residuals: Array) -> Array:
        """Jᵀr (case, parameter) for `residuals` (frequency, measurement, case)."""
        local = (patterns @ residuals.astype(patterns.dtype)).T
        pulls = [local[:, block.patterns] @ block.basis for block in self.values()]
        return np.hstack([pull.reshape(len(local), -1) for pull in pulls])

    def local_covariance(self, name: str, covariance: Array) -> Array:
        """A block's covariance (frequency, pattern, pattern), from that of its parameters."""
        products = self._products[name, name]
        terms, count = products.shape[1], len(covariance) // products.shape[1]
        by_terms = covariance.reshape(count, terms, count, terms).transpose(1, 3, 0, 2)
        local = products.reshape(-1, terms**2) @ by_terms.reshape(terms**2, -1)
        return local.reshape(-1, count, count)


def solve(precision: Array, vectors: Array) -> Array:
    return linalg.lapack.dpotrs(cholesky(precision), vectors, lower=True)[0]


def inverse(root: Array) -> Array:
    """The inverse of the matrix whose Cholesky factor is `root`."""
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
