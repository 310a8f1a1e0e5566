"""Ground whose slowness differs across the array, and what that does to each pair's delay.

The slowness at the place r is (1 + δ(r)) / c. Waves follow straight rays, so one that travels in
the direction u reaches a station at r as if it had gone the further distance

    D(r, u) = ∫ δ(r - t·u) dt,    over t from 0 to ∞.

Its phase is the wavenumber times that. So it depends on the wave's direction, and the phase that a
clock or a sensor adds does not. δ is a Gaussian random field, made of Gaussian bumps on a grid. The
unknowns are the sizes of the few combinations of bumps, or shapes, that delay the stations most.
"""

import numpy as np
from scipy.special import erf

from tapwise.ambient.model.coherency import Coherency
from tapwise.ambient.model.rays import headings
from tapwise.core.numerics.arrays import Array

# A bump's standard deviation, and how far from a station one may lie, over the longest distance.
BUMP_WIDTH, MARGIN = 0.1, 0.3
SHAPES_PER_STATION, MOST_SHAPES = 4, 40
FEW_HEADINGS = 64


class Ground:
    def __init__(self, coherency: Coherency) -> None:
        sides = np.transpose([coherency.side(k) for k in range(coherency.stations.max() + 1)])
        # As complex numbers, north + i·east, so that an angle is an azimuth.
        places = np.linalg.lstsq(sides, coherency.distance * np.exp(1j * coherency.azimuth))[0]
        used, longest = np.unique(coherency.stations), coherency.distance.argmax()
        self._width = BUMP_WIDTH * coherency.distance[longest]
        steps = np.arange(-round(1 / BUMP_WIDTH), round(1 / BUMP_WIDTH) + 1) * self._width
        grid = (steps[:, None] + 1j * steps).ravel() * np.exp(1j * coherency.azimuth[longest])
        offsets = places[:, None] - grid
        self._offsets = offsets[:, np.abs(offsets[used]).min(0) < MARGIN / BUMP_WIDTH * self._width]
        detours = self._by_bumps(used[:, None], headings(FEW_HEADINGS))
        differences = (detours - detours.mean(0)).reshape(-1, detours.shape[-1])
        self.count = min(SHAPES_PER_STATION * len(used), MOST_SHAPES)
        self._shapes = np.linalg.svd(differences, full_matrices=False).Vh[: self.count].T

    def detours(self, coherency: Coherency, directions: int) -> Array:
        """The metres (shape, heading, pair) that each shape adds, from first station to second.

        Each shape's mean along the pairs' paths is taken off, so that c is the mean along them.
        """
        first, second = (self._by_bumps(end, coherency.azimuth) for end in coherency.stations.T)
        path_mean = (second - first).sum(0) @ self._shapes / coherency.distance.sum()
        used, ends = np.unique(coherency.stations, return_inverse=True)
        first, second = (self._by_bumps(used[:, None], headings(directions)) @ self._shapes)[ends.T]
        straight = coherency.distance * np.cos(headings(directions)[:, None] - coherency.azimuth)
        return ((second - first).T - path_mean[:, None, None] * straight).astype(np.float32, "C")

    def _by_bumps(self, stations: Array, heading: Array) -> Array:
        """D (…, bump). With bumps one width apart, δ has a variance of 1 if their sizes have."""
        turned = self._offsets[stations] * np.exp(-1j * heading)[:, None] / self._width
        along, across = turned.real, turned.imag
        return self._width * np.exp(-(across**2) / 2) * (1 + erf(along / np.sqrt(2))) / np.sqrt(2)
