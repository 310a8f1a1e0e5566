"""The complex coherency of every pair: what the curve of `tapwise.dispersion` is fitted to."""

from dataclasses import dataclass, replace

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


@dataclass(frozen=True)
class Coherency:
    """`values` (pair, frequency) is E[conj(first) · second], for signals of unit power.

    `azimuth` points from the first station to the second, in radians clockwise from north.
    `stations` (pair, 2) holds their numbers. `deviations` (group, pair, frequency) is what each
    independent group of windows adds to the error. Values that are not `usable` get no weight.
    """

    frequency: Array
    distance: Array
    azimuth: Array
    stations: Array
    values: Array
    deviations: Array
    usable: Array

    @property
    def real(self) -> Spectra:
        return Spectra(self.frequency, self.distance, self.values.real * self.usable)

    def side(self, station: int) -> Array:
        """For each pair, 1 if `station` is its second, -1 if its first, and otherwise 0."""
        return (self.stations == station) @ [-1, 1]

    def of_pairs(self, pairs: Array) -> "Coherency":
        return Coherency(
            self.frequency,
            self.distance[pairs],
            self.azimuth[pairs],
            self.stations[pairs],
            self.values[pairs],
            self.deviations[:, pairs],
            self.usable[pairs],
        )

    def thinned(self, most: int) -> "Coherency":
        """At most so many pairs, spread evenly over the distances."""
        return self.of_pairs(np.sort(np.argsort(self.distance)[:: -(-len(self.distance) // most)]))

    def without_phase(self, station: int, phase: Array) -> "Coherency":
        """As if `station` had not added `phase` (frequency,) to its record."""
        turn = np.exp(-1j * np.outer(self.side(station), phase))
        return replace(self, values=self.values * turn, deviations=self.deviations * turn)

    def scatter(self) -> Array:
        """The variance (pair, frequency) of each part, real or imaginary, from the groups."""
        floor = 1e-10 * np.mean(np.abs(self.values) ** 2)
        squares = np.sum(np.abs(self.deviations) ** 2, axis=0) / 2 + floor
        by_pair = squares.mean(1, keepdims=True)
        return by_pair * steady_mean(squares / by_pair, self.usable)


def steady_mean(squares: Array, usable: Array | bool = True) -> Array:
    """The mean over pairs and over enough nearby frequencies to be a steady variance."""
    pairs, count = squares.shape
    index, weights = np.arange(count), np.maximum(np.broadcast_to(usable, squares.shape), 1e-9)
    kernel = np.exp(-0.5 * ((index[:, None] - index) / max(2.0, 20 / pairs)) ** 2)
    return kernel @ (weights * squares).mean(0) / (kernel @ weights.mean(0))
