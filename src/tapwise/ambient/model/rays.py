"""The coherency as a sum over plane waves, for what Cox's series cannot express.

    γ = Σ P(θ) · exp(-i·k·L(θ))

P is the power that travels towards θ, k the wavenumber, and L how much further such a wave goes to
the second station than to the first. On uniform ground, L = d·cos(θ - φ).
"""

import numpy as np

from tapwise.core.numerics.arrays import Array

# The sum equals the integral once there are more headings than the phase has radians, plus the
# order of the finest detail in P and L.
SPARE_HEADINGS, MOST_HEADINGS = 32, 1024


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
