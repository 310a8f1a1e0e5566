"""Random stable systems, and records of them."""

import numpy as np
from scipy import signal

from tapwise.core.numerics.arrays import Array

TAPS, SAMPLES, WARM_UP = 100, 1000, 500


def random_response(rng: np.random.Generator) -> Array:
    """A unit-energy response of 2 to 10 poles with radii up to 0.95, delayed by 0 to 5 samples."""
    pairs = rng.integers(1, 6)

    def roots(count: int, radius: float) -> Array:
        upper = rng.uniform(0.4, radius, count) * np.exp(1j * rng.uniform(0, np.pi, count))
        return np.concatenate([upper, upper.conj()])

    numerator = np.atleast_1d(np.poly(roots(rng.integers(0, pairs + 1), 1.2)))
    impulse = signal.unit_impulse(WARM_UP, int(rng.integers(0, 6)))
    h = signal.lfilter(numerator, np.poly(roots(pairs, 0.95)), impulse)
    return h / np.linalg.norm(h)


def random_record(seed: int, coloured: bool) -> tuple[Array, Array, Array]:
    """Input, output and true taps. Noise is white or ARMA(2, 1), 0 to 20 dB below the signal."""
    rng = np.random.default_rng(seed)
    h = random_response(rng)
    u = signal.lfilter([1], [1, -rng.uniform(0, 0.8)], rng.standard_normal(SAMPLES + WARM_UP))
    clean, noise = signal.lfilter(h, 1, u), rng.standard_normal(len(u))
    ratio = 10 ** -rng.uniform(0, 1)
    if coloured:
        pole = rng.uniform(0.6, 0.95) * np.exp(1j * rng.uniform(0, np.pi / 2))
        noise = signal.lfilter([1, rng.uniform(-0.5, 0.5)], np.poly([pole, pole.conj()]), noise)
    y = clean + noise * ratio * clean.std() / noise.std()
    return u[WARM_UP:], y[WARM_UP:], h[:TAPS]


def taps_that_matter(h: Array) -> slice:
    """Up to the last tap that reaches 1% of the peak."""
    return slice(np.flatnonzero(np.abs(h) >= 0.01 * np.abs(h).max())[-1] + 1)
