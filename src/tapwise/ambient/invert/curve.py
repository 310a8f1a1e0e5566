"""A phase-velocity curve with its band, and the test of where there is any signal."""

from dataclasses import dataclass
from enum import IntFlag

import numpy as np

from tapwise.core.numerics.arrays import Array

RIVAL_LOG_ODDS = np.log(100)
MOST_BRANCHES = 6
SIGNAL_OCTAVES = 0.25
SIGNAL_Z = 4.0


class Flag(IntFlag):
    """Why a frequency is unresolved."""

    NO_SIGNAL = 1
    WAVELENGTH_TOO_LONG = 2
    OTHER_BRANCH = 4
    OUTSIDE_VELOCITY_RANGE = 8
    NOISE_DIRECTION = 16
    NOT_ONE_MODE = 32


@dataclass(frozen=True)
class Curve:
    """Velocities in m/s with their 95% band, and `flags`, over the frequencies asked for."""

    velocity: Array
    lower: Array
    upper: Array
    flags: Array


def stands_out(
    pattern: Array, residual: Array, measured: Array, frequency: Array, freedom: int
) -> Array:
    """Whether a fitted `pattern` stands out of the noise, over the band and near each `frequency`.

    It and the `residual` are (series, `measured` frequency), in units of the noise.
    """
    data = pattern + residual
    # A search this flexible gains about two per parameter on pure noise.
    if np.sum(data**2 - residual**2) < 2 * freedom + SIGNAL_Z**2:
        return np.zeros(len(frequency), bool)
    kernel = neighbourhoods(measured, frequency)
    by_chance = SIGNAL_Z * np.sqrt(kernel**2 @ np.sum(pattern**2, 0))
    return kernel @ np.sum(data * pattern, 0) > by_chance


def neighbourhoods(measured: Array, frequency: Array) -> Array:
    """The weight (frequency, measured) of the measurements near each frequency."""
    spacing = measured[1] - measured[0]
    width = np.maximum(SIGNAL_OCTAVES * np.log(2) * frequency, 2 * spacing)[:, None]
    return np.exp(-0.5 * ((measured - frequency[:, None]) / width) ** 2)
