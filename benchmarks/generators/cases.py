"""A simulated record for `fit` with its truth, and the parts that such records are made of."""

from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray as Array
from scipy import signal

from benchmarks.generators import rooms
from benchmarks.generators.plants import Plant


class Case(NamedTuple):
    """`taps` (input, lag) start at `first_lag`. They are None if no response would be right.

    A record that `is_clean` should raise no warning. `known_law_std` is the gain's deviation for
    someone who is told the disturbance's law. The textbook estimator is ARX, or an FFT ratio if the
    record `is_transient`, which means that it holds the whole response. If the number of `modes` is
    given, a result that lists more is wrong. If it `integrates`, the last tap goes on for ever.
    """

    u: Any
    y: Any
    taps: Array | None
    is_clean: bool = True
    options: dict[str, Any] | None = None
    first_lag: int = 0
    known_law_std: float = np.nan
    is_transient: bool = False
    modes: int | None = None
    integrates: bool = False


def lag(time: float, gain: float, delay: int = 1) -> Plant:
    pole = np.exp(-1 / time)
    return Plant(np.append(np.zeros(delay), gain * (1 - pole)), np.array([1, -pole]), delay, time)


def binary(rng: Generator, length: int, hold: int) -> Array:
    return np.repeat(rng.choice([-1.0, 1.0], length), hold)[:length]


def disturbance(rng: Generator, length: int, std: float, time: float) -> Array:
    """A stationary first-order process with this deviation and time scale."""
    pole, shocks = np.exp(-1 / time), rng.normal(0, std, length)
    shocks[1:] *= (1 - pole**2) ** 0.5
    return signal.lfilter([1], [1, -pole], shocks)


def measured(rng: Generator, clean: Array, low: float = 0.01, high: float = 0.05) -> Array:
    """At some level, in white noise of between these shares of the output."""
    noise = rng.normal(0, clean.std() * rng.uniform(low, high), len(clean))
    return clean + noise + rng.uniform(-50, 50)


def probe(rng: Generator, length: int) -> Array:
    """White noise, or noise that is weaker at high frequencies."""
    return signal.lfilter([1], [1, -rng.choice([0, 0.5, 0.8])], rng.standard_normal(length))


def heard(rng: Generator, taps: Array, length: int, /, **options: Any) -> Case:
    """A stretch from the middle of a noise that went through the `taps`."""
    u = probe(rng, length + len(taps))
    y = measured(rng, rooms.played(u, taps)[len(taps) :], 0.01, 0.2)
    return Case(u[len(taps) :], y, taps[None], options=options)
