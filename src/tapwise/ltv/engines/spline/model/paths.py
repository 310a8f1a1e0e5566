"""The regression's columns, each with a coefficient g(n) that the spline follows.

    (h[n], level[n]) = mixing · (g(n) ⊙ e^(2πi·shifts·n))

In the plainest case each path is one tap. A radio path between two lags is a direction across
several, and turns at its own Doppler shift. A wandering output level is a path too, which
multiplies a constant in place of the input.
"""

from dataclasses import dataclass

import numpy as np

from tapwise.core.numerics.arrays import Array


@dataclass(frozen=True)
class Paths:
    """`mixing` is (tap, path) with a last row for the level. `shifts` are in cycles per sample."""

    mixing: Array
    shifts: Array

    @classmethod
    def along(cls, directions: Array, shifts: Array | None = None) -> "Paths":
        """For `directions` (tap, path), with a level that stays."""
        shifts = np.zeros(directions.shape[1]) if shifts is None else shifts
        return cls(np.pad(directions, [(0, 1), (0, 0)]), shifts)

    def __len__(self) -> int:
        return len(self.shifts)

    @property
    def directions(self) -> Array:
        return self.mixing[:-1]

    @property
    def has_level(self) -> bool:
        return bool(self.mixing[-1].any())

    def with_level(self) -> "Paths":
        level = np.eye(len(self.mixing))[:, -1:]
        return Paths(np.hstack([self.mixing, level]), np.append(self.shifts, 0.0))

    def turned(self, values: Array, times: Array) -> Array:
        """`values` (time, path), each turned by its shift. `times` count from a record's start."""
        if not self.shifts.any():
            return values
        return values * np.exp(2j * np.pi * np.outer(times, self.shifts))

    def columns(self, rows: Array, times: Array) -> Array:
        """What multiplies each g, for the lagged inputs `rows` (time, tap)."""
        return self.turned(rows @ self.directions + self.mixing[-1], times)

    def taps(self, coefficients: Array, times: Array) -> Array:
        """(time, tap), from g (time, path)."""
        return self.turned(coefficients, times) @ self.directions.T
