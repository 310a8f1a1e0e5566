"""The taps' covariance, behind one interface whether it is stored dense or as a factor."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr
from scipy import linalg

from tapwise.core.arrays import Array
from tapwise.core.channel import require_room


@dataclass(frozen=True)
class Factored:
    """`roots` is R (output, tap, any), and the covariance is R·Rᴴ."""

    roots: Array

    def dense(self, output: int) -> Array:
        root = self.roots[output]
        require_room(len(root), len(root), "Use draws from the posterior, or decimate.")
        return root @ root.conj().T

    def step_std(self, inputs: int) -> Array:
        """Of the taps' running sum: (output, input, lag)."""
        by_input = self.roots.reshape(len(self.roots), inputs, -1, self.roots.shape[2])
        return np.linalg.norm(by_input.cumsum(2), axis=3)


@dataclass(frozen=True)
class Dense:
    """`values` (output, tap, tap) may be singular."""

    values: Array

    @cached_property
    def roots(self) -> Array:
        roots = []
        for covariance in self.values:
            scale = np.sqrt(covariance.diagonal().real.clip(min=1e-300))
            powers, basis = linalg.eigh(covariance / np.outer(scale, scale))
            # The symmetric root, unlike the eigenvectors, changes smoothly with the covariance.
            roots.append(scale[:, None] * (basis * np.sqrt(powers.clip(min=0))) @ basis.conj().T)
        return np.array(roots)

    def dense(self, output: int) -> Array:
        return self.values[output]

    def step_std(self, inputs: int) -> Array:
        taps = self.values.shape[1] // inputs
        blocks = self.values.reshape(-1, inputs, taps, inputs, taps)
        sums = np.einsum("oikil->oikl", blocks).cumsum(2).cumsum(3)
        return np.sqrt(np.einsum("oikk->oik", sums).real.clip(min=0))


def covariance_of(dataset: xr.Dataset) -> Factored | Dense:
    if "h_factor" in dataset:
        return Factored(dataset.h_factor.values)
    return Dense(dataset.h_covariance.values)
