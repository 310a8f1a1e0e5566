"""Time-varying channels, and records of them."""

import numpy as np

from tapwise.core.numerics.arrays import Array
from tapwise.paper.ltv.baselines import regressors

NOISE_STD = 0.1
KINDS = ("static", "drifting", "switching", "fading")


def channel_record(kind: str, samples: int, taps: int, seed: int) -> tuple[Array, Array, Array]:
    """White input, output in white noise, and the true taps (time, lag)."""
    rng = np.random.default_rng(seed)
    profile = np.exp(-np.arange(taps) / (taps / 3))
    profile /= np.linalg.norm(profile)
    u, noise = rng.standard_normal((2, samples))
    h = np.tile(rng.standard_normal(taps), (samples, 1))
    if kind == "drifting":
        h = h + 0.01 * rng.standard_normal((samples, taps)).cumsum(0)
    elif kind == "switching":
        h = rng.standard_normal((samples // 1000 + 1, taps)).repeat(1000, axis=0)[:samples]
    elif kind == "fading":
        # Clarke's model: 16 paths per tap, with a Doppler shift of up to one cycle in 500 samples.
        h = np.zeros((samples, taps), complex)
        for angle, phase in rng.uniform(0, 2 * np.pi, (16, 2, taps)):
            h += (
                np.exp(1j * (np.outer(np.arange(samples), 2 * np.pi / 500 * np.cos(angle)) + phase))
                / 4
            )
        u, noise = (np.array([u, noise]) + 1j * rng.standard_normal((2, samples))) / np.sqrt(2)
    h *= profile
    return u, np.einsum("tk,tk->t", regressors(u, taps), h) + NOISE_STD * noise, h
