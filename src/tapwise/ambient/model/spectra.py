"""The measurements to which a dispersion curve is fitted."""

from dataclasses import dataclass

import numpy as np
from scipy.special import j0

from tapwise.core.numerics.arrays import Array


@dataclass(frozen=True)
class Spectra:
    """Real spectra `values` (pair, frequency) of pairs that lie `distance` metres apart."""

    frequency: Array
    distance: Array
    values: Array

    def phase(self, velocity: Array) -> Array:
        """2πfd/c: (pair, frequency)."""
        return 2 * np.pi * np.outer(self.distance, self.frequency / velocity)

    def match(self, velocities: Array, variance: Array) -> tuple[Array, Array]:
        """Σ S·J0/variance and Σ J0²/variance over pairs, each (frequency, velocity)."""
        product, power = np.zeros((2, len(self.frequency), len(velocities)))
        wavenumber = 2 * np.pi * self.frequency[:, None] / velocities
        for distance, values, noise in zip(self.distance, self.values, variance, strict=True):
            pattern = j0(wavenumber * distance)
            product += (values / noise)[:, None] * pattern
            power += pattern**2 / noise[:, None]
        return product, power
