"""Simulated records of plane surface waves, on random arrays and random ground."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import obspy
from scipy.special import expit

from tapwise.core.numerics.arrays import Array

START = obspy.UTCDateTime(2024, 3, 1, 10)
BAND, RATE = (2, 10), 50
LAYOUTS = ("pair", "triple", "line", "ring", "scatter", "two rings")
# The share of the power that one lobe carries.
NOISES = {"even": (0.0, 0.0), "mild": (0.2, 0.4), "strong": (0.7, 0.9)}
FAULTS = ("polarity", "clock", "sensor", "shared noise", "tone", "second mode", "clock 50 ms")
DIRECTIONS, RAY_STEPS = 96, 200

Positions = dict[str, tuple[float, float]]


class Lobe(NamedTuple):
    """A von Mises lobe from the bearing `source`, which turns by `turn` degrees an octave."""

    share: float = 0.0
    source: float = 0.0
    concentration: float = 8.0
    turn: float = 0.0


class Patch(NamedTuple):
    """Ground whose velocity differs by the share `contrast`, around the place east + i·north.

    The extra slowness falls as exp(-(r / radius) ** edge), so a larger `edge` is sharper.
    """

    centre: complex
    radius: float
    contrast: float
    edge: float = 2.0

    def detour(self, start: Array, end: Array) -> Array:
        """The metres that it adds to straight rays, by the midpoint rule."""
        along = (np.arange(RAY_STEPS) + 0.5) / RAY_STEPS
        places = start[..., None] + (end - start)[..., None] * along
        shape = np.exp(-((np.abs(places - self.centre) / self.radius) ** self.edge))
        return (1 / (1 + self.contrast) - 1) * shape.mean(-1) * np.abs(end - start)


class Site(NamedTuple):
    """`second_mode` is the share of the power that a mode 1.6 times as fast has from 6 Hz up."""

    positions: Positions
    velocity: Callable[[Array], Array]
    lobe: Lobe
    coherent: float
    second_mode: float = 0.0
    patch: Patch | None = None

    def path_velocity(self, frequency: Array) -> Array:
        """The length of all pairs' paths over their travel time."""
        places = np.array(list(self.positions.values())) @ [1, 1j]
        start, end = (places[ends] for ends in np.triu_indices(len(places), 1))
        added = self.patch.detour(start, end).sum() if self.patch else 0
        return self.velocity(frequency) / (1 + added / np.abs(end - start).sum())


def coherency(
    positions: Positions, frequency: Array, velocity: Array, lobe: Lobe, patch: Patch | None = None
) -> Array:
    """E[X Xᴴ] (frequency, station, station), by a sum over directions."""
    sources = 2 * np.pi * np.arange(DIRECTIONS) / DIRECTIONS
    centre = np.radians(lobe.source + lobe.turn * np.log2(np.maximum(frequency, 1) / 5))
    power = np.exp(lobe.concentration * (np.cos(sources - centre[:, None]) - 1))
    power = lobe.share * power / power.sum(1, keepdims=True) + (1 - lobe.share) / DIRECTIONS
    nearer = np.array(list(positions.values())) @ [np.sin(sources), np.cos(sources)]
    if patch:
        places = (np.array(list(positions.values())) @ [1, 1j])[:, None]
        beyond = np.abs(places - patch.centre) + 3 * patch.radius
        nearer -= patch.detour(places + beyond * 1j * np.exp(-1j * sources), places)
    waves = np.exp(2j * np.pi * (frequency / velocity)[:, None, None] * nearer)
    return (waves * power[:, None]) @ waves.conj().mT


def coherency_at(site: Site, frequency: Array) -> Array:
    velocity = site.velocity(frequency)
    matrix = coherency(site.positions, frequency, velocity, site.lobe, site.patch)
    if site.second_mode:
        faster = coherency(site.positions, frequency, 1.6 * velocity, site.lobe, site.patch)
        matrix += site.second_mode * expit(3 * (frequency - 6))[:, None, None] * (faster - matrix)
    return matrix


def record(
    site: Site, seed: int, seconds: int = 1200, instead: Callable[[Array], Array] | None = None
) -> obspy.Stream:
    """With the site's coherency, or the one that `instead` gives for each frequency."""
    rng, count = np.random.default_rng(seed), len(site.positions)
    coarse, frequency = np.arange(0, 13.01, 0.01), np.arange(13 * seconds) / seconds
    matrix = instead(coarse) if instead else coherency_at(site, coarse)
    roots = np.linalg.cholesky(site.coherent * matrix + (1 - site.coherent) * np.eye(count))
    sources = rng.standard_normal((len(frequency), count, 2)).view(complex)
    spectra = (roots[np.rint(100 * frequency).astype(int)] @ sources)[..., 0].T / (0.5 + frequency)
    header = {"network": "XX", "channel": "HHZ", "sampling_rate": RATE, "starttime": START}
    return obspy.Stream(
        obspy.Trace(1e4 * samples / samples.std(), header | {"station": name})
        for name, samples in zip(site.positions, np.fft.irfft(spectra, RATE * seconds), strict=True)
    )


def faulty_record(site: Site, fault: str, seed: int, seconds: int = 1200) -> obspy.Stream:
    """One of `FAULTS`, of random size. A station's fault is at S1."""
    rng = np.random.default_rng([seed, FAULTS.index(fault)])
    second_mode = rng.uniform(0.4, 0.6) * (fault == "second mode")
    stream = record(site._replace(second_mode=second_mode), seed, seconds)
    trace, times = stream[1], stream[1].times()
    if fault == "polarity":
        trace.data = -trace.data
    elif fault == "clock":
        trace.stats.starttime += rng.choice([-1, 1]) * 10 ** rng.uniform(-1.6, 0)
    elif fault == "clock 50 ms":
        trace.stats.starttime += rng.choice([-0.05, 0.05])
    elif fault == "sensor":
        s = 1j * np.fft.rfftfreq(len(trace), 1 / RATE) / rng.choice([2, 4.5, 10])
        trace.data = np.fft.irfft(
            np.fft.rfft(trace.data) * s**2 / (s**2 + rng.uniform(1, 1.6) * s + 1)
        )
    elif fault == "shared noise":
        lone = site._replace(positions={"shared": (0, 0)})
        shared = rng.uniform(0.4, 0.7) * record(lone, seed + 10**6, seconds)[0].data
        for every in stream:
            every.data += shared
    elif fault == "tone":
        frequency, size = rng.uniform(3, 9), 10 ** rng.uniform(3.3, 4.7)
        for every in stream:
            every.data += size * np.sin(2 * np.pi * (frequency * times + rng.random()))
    return stream


def random_site(layout: str, noise: str, seed: int) -> Site:
    rng = np.random.default_rng([seed, LAYOUTS.index(layout), list(NOISES).index(noise)])
    slow, contrast, corner, power = rng.uniform([160, 1, 2.5, 1.5], [260, 2.5, 4.5, 3])

    def velocity(frequency: Array) -> Array:
        return slow * (1 + contrast / (1 + (frequency / corner) ** power))

    lobe = Lobe(rng.uniform(*NOISES[noise]), *rng.uniform([0, 2, -20], [360, 12, 20]))
    points = _points(layout, rng) * np.exp(2j * np.pi * rng.random())
    positions = {f"S{k}": (point.real, point.imag) for k, point in enumerate(points)}
    return Site(positions, velocity, lobe, rng.uniform(0.6, 0.9))


def with_patch(site: Site, seed: int) -> Site:
    """10 to 25% slower or faster, near a station, and up to three quarters of the array across."""
    rng = np.random.default_rng([seed, len(site.positions)])
    places = np.array(list(site.positions.values())) @ [1, 1j]
    radius = rng.uniform(0.12, 0.37) * np.abs(places[:, None] - places).max()
    centre = rng.choice(places) + radius * rng.random() * np.exp(2j * np.pi * rng.random())
    contrast = rng.choice([-1, 1]) * rng.uniform(0.1, 0.25)
    return site._replace(patch=Patch(centre, radius, contrast, rng.uniform(2, 4)))


def _points(layout: str, rng: np.random.Generator) -> Array:
    length = rng.uniform(35, 70)
    if layout == "pair":
        return np.array([0, length])
    if layout == "triple":
        return length * np.array([0, 1, complex(*rng.uniform([0.15, 0.3], [0.85, 0.7]))])
    if layout == "line":
        return np.linspace(0, length, rng.integers(5, 10))
    if layout == "scatter":
        return 1.5 * length * rng.random((rng.integers(4, 8), 2)) @ [1, 1j]
    if layout == "two rings":
        count = rng.integers(3, 6)
        outer = length * np.exp(2j * np.pi * np.arange(count) / count)
        return np.hstack([0, outer, outer * rng.uniform(0.25, 0.45) * np.exp(1j * rng.random())])
    count = rng.integers(3, 8)
    return np.append(0, length / 2 * np.exp(2j * np.pi * np.arange(count) / count))
