"""Random plants under the tests that engineers run, with their true responses."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray as Array
from scipy import signal

TRUE_TAPS = 6000


class Plant(NamedTuple):
    """numerator / denominator, in powers of 1/z. `time` is its slowest time constant."""

    numerator: Array
    denominator: Array
    delay: int
    time: float

    def __call__(self, u: Array) -> Array:
        return signal.lfilter(self.numerator, self.denominator, u)

    @property
    def taps(self) -> Array:
        return self(signal.unit_impulse(TRUE_TAPS))

    @property
    def gain(self) -> float:
        return float(self.numerator.sum() / self.denominator.sum())


class Test(NamedTuple):
    u: Array
    y: Array
    plant: Plant


def _log_uniform(rng: np.random.Generator, low: float, high: float, count: int = 1) -> Array:
    return np.exp(rng.uniform(np.log(low), np.log(high), count))


def sampled(numerator: Array, denominator: Array, dead_time: int, time: float) -> Plant:
    """A continuous plant behind a zero-order hold, with a step of one sample."""
    b, a, _ = signal.cont2discrete((np.trim_zeros(numerator, "f"), denominator), 1.0)
    return Plant(np.pad(b.ravel(), (dead_time, 0)), a, dead_time + 1, time)


def process(rng: np.random.Generator, fastest: float, slowest: float) -> Plant:
    """One to three lags, or a damped pair; sometimes a zero; and a dead time."""
    time = _log_uniform(rng, fastest, slowest)[0]
    if rng.random() < 0.25:
        damping = rng.uniform(0.3, 0.9)
        denominator = np.array([(time * damping) ** 2, 2 * time * damping**2, 1])
    else:
        lags = np.append(time, time * _log_uniform(rng, 0.05, 0.7, rng.integers(0, 3)))
        denominator = np.poly(-1 / lags) * lags.prod()
    has_zero = len(denominator) > 2 and rng.random() < 0.3
    numerator = np.array([time * rng.uniform(-0.5, 0.5), 1]) if has_zero else np.ones(1)
    gain = rng.choice([-1, 1]) * _log_uniform(rng, 0.2, 5)[0]
    return sampled(gain * numerator, denominator, int(rng.integers(0, 2 + time / 3)), time)


def structure(rng: np.random.Generator, least_damping: float) -> Plant:
    """One to three resonances."""
    count = rng.integers(1, 4)
    frequencies = 2 * np.pi * _log_uniform(rng, 0.02, 0.3, count)
    dampings = _log_uniform(rng, least_damping, 0.15, count)
    numerator, denominator = np.zeros(1), np.ones(1)
    for frequency, damping in zip(frequencies, dampings, strict=True):
        mode = [1, 2 * damping * frequency, frequency**2]
        weight = rng.choice([-1, 1]) * rng.uniform(0.3, 1) * frequency
        numerator = np.polyadd(np.polymul(numerator, mode), weight * denominator)
        denominator = np.polymul(denominator, mode)
    return sampled(
        numerator, denominator, int(rng.integers(0, 4)), max(1 / (dampings * frequencies))
    )


def noise(rng: np.random.Generator, length: int, std: float) -> Array:
    """White, or in half of the records coloured."""
    pole = rng.uniform(0.5, 0.9) * (rng.random() < 0.5)
    values = signal.lfilter([1], [1, -pole], rng.standard_normal(length + 100))[100:]
    return values * std * (1 - pole**2) ** 0.5


def _measured(rng: np.random.Generator, u: Array, plant: Plant, skip: int = 0) -> Test:
    """About an operating point, in noise 15 to 35 dB below the output."""
    clean = plant(u)[skip:]
    y = clean + noise(rng, len(clean), clean.std() * 10 ** -rng.uniform(0.75, 1.75))
    return Test(u[skip:] + rng.uniform(-5, 5), y + rng.uniform(-50, 50), plant)


def _any_plant(rng: np.random.Generator) -> Plant:
    return process(rng, 3, 40) if rng.random() < 0.5 else structure(rng, 0.03)


def random_input(rng: np.random.Generator) -> Test:
    u = np.repeat(rng.choice([-1.0, 1.0], 1500), rng.integers(1, 4))[:1500]
    return _measured(rng, u, _any_plant(rng), skip=500)


def step(rng: np.random.Generator) -> Test:
    plant = process(rng, 15, 120)
    u = 1.0 * (np.arange(int(plant.time * rng.uniform(4, 8)) + 100) >= rng.integers(2, 60))
    return _measured(rng, u, plant)


def staircase(rng: np.random.Generator) -> Test:
    steps = np.cumsum(np.append(0, rng.choice([-1, 1, 1], 7) * rng.uniform(0.5, 1.5, 7)))
    return _measured(rng, np.repeat(steps, 120)[90:], process(rng, 8, 60))


def hit(rng: np.random.Generator) -> Test:
    pulse = np.hanning(rng.integers(3, 6))
    start = rng.integers(5, 50)
    return _measured(rng, np.pad(pulse, (start, 1000 - start - len(pulse))), structure(rng, 0.01))


def sweep(rng: np.random.Generator) -> Test:
    u = signal.chirp(np.arange(1000), 0.002, 1000, rng.uniform(0.3, 0.45), "logarithmic", phi=-90)
    return _measured(rng, u, _any_plant(rng))


def in_loop(
    plant: Plant, reference: Array, disturbance: Array, dither: Array
) -> tuple[Array, Array]:
    """Input and output under a cautious PI controller that reads the present output."""
    proportional = 0.5 / plant.gain
    while True:
        control = proportional * np.array([1 + 1 / plant.time, -1]), np.array([1, -1])
        poles = np.polynomial.polynomial.polyadd(
            np.convolve(plant.denominator, control[1]), np.convolve(plant.numerator, control[0])
        )
        if (
            np.abs(np.roots(poles)).max() < 1 - 0.1 / plant.time
            or abs(proportional * plant.gain) < 0.05
        ):
            break
        proportional /= 1.5
    u = signal.lfilter(np.convolve(plant.denominator, control[0]), poles, reference - disturbance)
    u += signal.lfilter(np.convolve(plant.denominator, control[1]), poles, dither)
    return u, plant(u) + disturbance


def closed_loop(rng: np.random.Generator) -> Test:
    """Excited by steps of the set point, or by a dither."""
    plant, length = process(rng, 4, 25), 1300
    by_steps = rng.random() < 0.5
    reference = np.repeat(rng.choice([-1.0, 1.0], length), 65)[:length] * by_steps
    dither = rng.standard_normal(length) * (not by_steps) / abs(plant.gain)
    u, y = in_loop(plant, reference, noise(rng, length, _log_uniform(rng, 0.05, 0.3)[0]), dither)
    return Test(u[300:], y[300:], plant)


KINDS: dict[str, Callable[[np.random.Generator], Test]] = {
    "random input": random_input,
    "step": step,
    "staircase": staircase,
    "hit": hit,
    "sweep": sweep,
    "closed loop": closed_loop,
}


def draw(kind: str, seed: int) -> Test:
    return KINDS[kind](np.random.default_rng([list(KINDS).index(kind), seed]))
