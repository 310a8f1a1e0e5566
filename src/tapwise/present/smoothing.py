"""A long response at the resolution of the eye: its level in time, and its smoothed magnitude."""

import numpy as np

from tapwise.core.numerics.arrays import Array

POINTS, OCTAVES = 500, 1 / 6


def levels(values: Array) -> tuple[Array, Array]:
    """The middles of up to `POINTS` even blocks, and the mean square in each, in dB."""
    edges = np.unique(np.linspace(0, len(values), POINTS + 1).astype(int))
    return (edges[:-1] + edges[1:] - 1) / 2, _mean_levels(values, edges[:-1], edges[1:])


def octave_levels(frequency: Array, magnitude: Array) -> tuple[Array, Array]:
    """At rising, positive frequencies: some indices, and the mean square about each, in dB."""
    wanted = np.geomspace(frequency[0], frequency[-1], POINTS)
    middles = np.unique(np.searchsorted(frequency, wanted).clip(max=len(frequency) - 1))
    starts = np.searchsorted(frequency, frequency[middles] * 2 ** (-OCTAVES / 2))
    stops = np.searchsorted(frequency, frequency[middles] * 2 ** (OCTAVES / 2), "right")
    return middles, _mean_levels(magnitude, starts, stops)


def _mean_levels(values: Array, starts: Array, stops: Array) -> Array:
    squares = np.array([np.mean(values[span] ** 2) for span in map(slice, starts, stops)])
    return 10 * np.log10(np.where(squares > 0, squares, np.nan))
