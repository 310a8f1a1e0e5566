"""Experiment 2: a diffuse field of short pulses, recorded at two receivers.

`field` is the `ant.field` section of the config.
"""

import logging
from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple

import numba
import numpy as np

from tapwise.core.numerics.arrays import Array
from tapwise.paper.ant.medium import phase_velocity
from tapwise.paper.shared.seeds import stream

log = logging.getLogger(__name__)
BLOCK = 40  # not a power of two, whose rows would collide in the cache


class Pulses(NamedTuple):
    """`starts` (2, pulses) counts samples from the start of the kept record."""

    starts: Array
    amplitudes: Array
    frequencies: Array
    decay_times: Array


def simulate_pairs(field: Mapping[str, Any], seed: int, numbers: range) -> Array:
    """The records (pair, receiver, time). A pair depends only on the seed and its own number."""
    records = np.empty((len(numbers), 2, field["samples"]), np.float32)
    rate = field["sample_rate"]
    for index, number in enumerate(numbers):
        if index % 500 == 0:
            log.info("simulating pair %d of %d", index + 1, len(numbers))
        rng = stream(seed, "ambient", number)
        starts, amplitudes, frequencies, decay_times = draw_pulses(field, rng)
        steps, decays = 2 * np.pi * frequencies / rate, 1 / (rate * decay_times)
        traces = sum_pulses(
            starts,
            amplitudes,
            steps,
            decays,
            length=field["pulse_length"],
            samples=field["samples"],
        )
        records[index] = traces + rng.normal(0.0, field["noise_std"], traces.shape)
    return records


def draw_pulses(field: Mapping[str, Any], rng: np.random.Generator) -> Pulses:
    count, distance = field["pulses"], field["distance"]
    amplitudes = rng.uniform(-field["amplitude"], field["amplitude"], count)
    ranges = (field[f"{name}_range"] for name in ("frequency", "decay", "radius"))
    frequencies, decay_times, radii = (rng.uniform(low, high, count) for low, high in ranges)
    earliest, latest = field["start_range"]
    first = rng.integers(earliest, latest + 1, count) - (field["buffer"] - field["samples"]) // 2

    extra_path = np.sqrt(radii**2 + distance**2 - 2 * distance * radii * _cosines(count)) - radii
    delays = extra_path / phase_velocity(frequencies, field["velocity_anchors"])
    second = first + np.rint(delays * field["sample_rate"]).astype(np.int64)
    return Pulses(np.stack([first, second]), amplitudes, frequencies, decay_times)


@cache
def _cosines(count: int) -> Array:
    return np.cos(2 * np.pi * np.arange(count) / count)


def sum_pulses(
    starts: Array, amplitudes: Array, steps: Array, decays: Array, *, length: int, samples: int
) -> Array:
    """Σ A·sin(step·n)·exp(-decay·n), n < `length`, begun at `starts` (2, pulses): (2, samples)."""
    # Margins take the parts that fall outside the record, so the kernel needs no bounds checks.
    padded = np.zeros((2, samples + 2 * length))
    # NumPy vectorises the exponential and the tangent; its sine and cosine are slower.
    terms = _recurrences(starts, amplitudes, np.tan(steps / 2), np.exp(-decays), length, samples)
    _add(length, padded[0], padded[1], *terms)
    return padded[:, length:-length]


@numba.njit(cache=True, error_model="numpy")
def _recurrences(
    starts: Array, amplitudes: Array, tangents: Array, radii: Array, length: int, samples: int
) -> tuple[Array, Array, Array, Array, Array]:
    """The arguments of `_add`, for the pulses that reach either record."""
    size, kept = len(radii), 0
    first, second = np.empty(size, np.uint64), np.empty(size, np.uint64)
    opening, near, far = np.empty(size), np.empty(size), np.empty(size)
    for i in range(size):
        left, right = starts[0, i], starts[1, i]
        first[kept] = min(max(left, -length), samples) + length
        second[kept] = min(max(right, -length), samples) + length
        twice = 2 * radii[i] / (1 + tangents[i] ** 2)
        opening[kept] = amplitudes[i] * twice * tangents[i]
        near[kept], far[kept] = twice * (1 - tangents[i] ** 2), radii[i] ** 2
        kept += ((left > -length) & (left < samples)) | ((right > -length) & (right < samples))
    return first[:kept], second[:kept], opening[:kept], near[:kept], far[:kept]


@numba.njit(cache=True)
def _add(
    length: int,
    left: Array,
    right: Array,
    first: Array,
    second: Array,
    opening: Array,
    near: Array,
    far: Array,
) -> None:
    """A damped sinusoid obeys x[n] = near·x[n-1] - far·x[n-2], from x[0] = 0 and x[1] = opening.

    The recurrence runs across a block of pulses, and the sums along each pulse. Transposing the
    block in between lets both compile to vector instructions.
    """
    by_time, by_pulse = np.zeros((length, BLOCK)), np.zeros((BLOCK, length))
    block_near, block_far = np.zeros(BLOCK), np.zeros(BLOCK)
    for start in range(0, len(opening), BLOCK):
        count = min(BLOCK, len(opening) - start)
        for i in range(count):
            by_time[1, i] = opening[start + i]
            block_near[i], block_far[i] = near[start + i], far[start + i]
        for n in range(2, length):
            for i in range(BLOCK):
                by_time[n, i] = block_near[i] * by_time[n - 1, i] - block_far[i] * by_time[n - 2, i]
        for n in range(length):
            for i in range(BLOCK):
                by_pulse[i, n] = by_time[n, i]
        for i in range(count):
            at_left, at_right = first[start + i], second[start + i]
            for offset in range(np.uint64(length)):
                left[at_left + offset] += by_pulse[i, offset]
            for offset in range(np.uint64(length)):
                right[at_right + offset] += by_pulse[i, offset]
