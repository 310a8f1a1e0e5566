"""Ground whose slowness differs across the array, and the plane waves that cross it.

Cox's series cannot express such ground, so the coherency is summed over plane waves:

    γ = Σ P(θ) · exp(-i·k·L(θ))

P is the power that travels towards θ, k the wavenumber, and L how much further such a wave goes to
the second station than to the first. On uniform ground, L = d·cos(θ - φ).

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
from tapwise.core.numerics.arrays import Array

# The sum equals the integral once there are more headings than the phase has radians, plus the
# order of the finest detail in P and L.
SPARE_HEADINGS, MOST_HEADINGS = 32, 1024
# A bump's standard deviation, and how far from a station one may lie, over the longest distance.
BUMP_WIDTH, MARGIN = 0.1, 0.3
SHAPES_PER_STATION, MOST_SHAPES = 4, 40
FEW_HEADINGS = 64


def headings(count: int) -> Array:
    return 2 * np.pi * np.arange(count) / count


def enough_headings(phase: Array) -> int:
    return int(min(SPARE_HEADINGS * (1 + np.ceil(phase.max() / SPARE_HEADINGS)), MOST_HEADINGS))


class Rays:
    """Of `phase` (frequency, heading, pair), which is k·L.

    Each `power` is (frequency, row, heading), and each result (frequency, row, part, pair).
    """

    def __init__(self, phase: Array) -> None:
        self._phase = phase[:, :, None]
        self._waves = np.stack([np.cos(phase), -np.sin(phase)], axis=2)
        self._by_phase = self._waves[:, :, ::-1] * np.array([[1], [-1]], np.float32)

    def coherency(self, power: Array) -> Array:
        return _summed(power, self._waves)

    def by_velocity(self, power: Array) -> Array:
        """The derivative by log c."""
        return -_summed(power, self._by_phase * self._phase)

    def by_detours(self, power_times_wavenumber: Array, detours: Array) -> Array:
        """The derivatives by the sizes of `detours` (row, heading, pair), for one row of power."""
        weighted = self._by_phase * power_times_wavenumber.mT[..., None].astype(np.float32)
        by_pair = np.ascontiguousarray(weighted.transpose(3, 0, 2, 1))
        summed = by_pair.reshape(len(by_pair), -1, by_pair.shape[-1]) @ detours.T.copy()
        return summed.reshape(*by_pair.shape[:3], -1).transpose(1, 3, 2, 0)


def _summed(power: Array, waves: Array) -> Array:
    rows = power.astype(np.float32) @ waves.reshape(*waves.shape[:2], -1)
    return rows.reshape(len(waves), -1, *waves.shape[2:])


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
