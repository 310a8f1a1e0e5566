"""A generator for each kind of record that engineers bring. Each takes a seed, and gives (u, y)."""

import numpy as np
from scipy import signal

from benchmarks.generators.plants import Plant, in_loop

# Its gain is 1.5.
RESONANT = Plant(np.array([0, 0, 0.2, 0.1]), np.array([1, -1.5, 0.7]), 2, 5.6)


def lag(time, gain=1.0, delay=1):
    pole = np.exp(-1 / time)
    return Plant(np.append(np.zeros(delay), gain * (1 - pole)), np.array([1, -pole]), delay, time)


def binary(rng, length, hold=4):
    return np.repeat(rng.choice([-1.0, 1.0], length), hold)[:length]


def broadband(seed, length=1200, noise=0.05):
    rng = np.random.default_rng(seed)
    u = binary(rng, length)
    return u, RESONANT(u) + rng.normal(0, noise, length)


def step(seed, plant, at, length=600, noise=0.1):
    u = 40.0 * (np.arange(length) >= at)
    return u, 21.3 + plant(u) + np.random.default_rng(seed).normal(0, noise, length)


def hammer(seed, frequencies, damping, length=2048):
    """The force is measured with noise that the structure does not feel."""
    rng = np.random.default_rng(seed)
    force, n = np.pad(80 * np.hanning(6), (30, length - 36)), np.arange(length)
    natural = 2 * np.pi * np.array(frequencies)[:, None]
    h = np.sum(np.exp(-damping * natural * n) * np.sin(natural * (1 - damping**2) ** 0.5 * n), 0)
    y = signal.fftconvolve(force, h)[:length] + rng.normal(0, 0.5, length)
    return force + rng.normal(0, 0.05, length), y


def loop(seed, plant, *, dither=0.0, steps=0.0, length=2000):
    """Under PI control, with a coloured disturbance."""
    rng = np.random.default_rng(seed)
    disturbance = signal.lfilter([0.1], [1, -0.9], rng.standard_normal(length))
    reference = steps * binary(rng, length, 125)
    return in_loop(plant, reference, disturbance, rng.normal(0, dither, length))


def holds(estimate, truth, widest):
    """Within 3.5 standard deviations, which are under `widest`. Benchmarks measure coverage."""
    return np.all(abs(estimate.mean - truth) < 3.5 * estimate.std) and np.all(estimate.std < widest)
