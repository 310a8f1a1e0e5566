"""Synthetic rooms and structures, the signals that probe them, and plain deconvolution."""

import numpy as np
from numpy.typing import NDArray as Array
from scipy import fft, signal

LOWEST, HIGHEST = 5e-4, 0.47  # of a sweep, in cycles per sample


def room(rng: np.random.Generator, taps: int, decibels: float = 70.0) -> Array:
    """A direct path, and a tail that falls by `decibels` in the lowest band and faster above."""
    spectrum, h = fft.rfft(rng.standard_normal(taps)), np.zeros(taps)
    bands = np.digitize(fft.rfftfreq(taps), [0.02, 0.06, 0.15, 0.3])
    for band in range(5):
        fall = decibels * 1.3**band * np.arange(taps) / taps
        h += fft.irfft(spectrum * (bands == band), taps) * 10 ** (-fall / 20)
    h[:20] = 0
    h[10] = np.linalg.norm(h) / 2
    return h / np.linalg.norm(h)


def structure(rng: np.random.Generator, modes: int, taps: int) -> Array:
    """Lightly damped modes below a quarter of the sample rate."""
    lags = np.arange(taps)[:, None]
    ringing = np.sin(2 * np.pi * rng.uniform(0.005, 0.25, modes) * lags)
    return ringing * np.exp(-lags * rng.uniform(7, 30, modes) / taps) @ rng.normal(size=modes)


def sweep(length: int) -> Array:
    return signal.chirp(np.arange(length), LOWEST, length, HIGHEST, "logarithmic", phi=-90)


def babble(rng: np.random.Generator, length: int) -> Array:
    """Like speech: syllables of changing pitch and resonance, with pauses."""
    syllables = []
    while sum(map(len, syllables)) < length:
        size, pitch = rng.integers(1000, 4000), rng.integers(60, 160)
        source = 8.0 * (np.arange(size) % pitch == 0) + 0.3 * rng.standard_normal(size)
        pole = 0.93 * np.exp(1j * rng.uniform(0.1, 1.2))
        voiced = signal.lfilter([1, -1], np.poly([pole, pole.conj(), 0.8]), source)
        syllables.append(voiced / voiced.std() * np.hanning(size) * rng.choice([0.01, 0.5, 1]))
    return np.concatenate(syllables)[:length]


def probe(kind: str, rng: np.random.Generator, length: int, silence: int) -> Array:
    """A sweep is followed by `silence`; the others fill the record."""
    match kind:
        case "sweep":
            return np.pad(sweep(length - silence), (0, silence))
        case "speech":
            return babble(rng, length)
        case "pink":
            return signal.lfilter([1], [1, -0.9], rng.standard_normal(length))
    return rng.standard_normal(length)


def played(u: Array, h: Array, latency: int = 0) -> Array:
    """The output from rest, as long as the input. A negative `latency` starts it late."""
    full = np.pad(signal.fftconvolve(u, h), (max(latency, 0), max(-latency, 0)))
    return full[max(-latency, 0) :][: len(u)]


def noisy(rng: np.random.Generator, y: Array, decibels: float, pole: float = 0.0) -> Array:
    noise = signal.lfilter([1], [1, -pole], rng.standard_normal(len(y)))
    return y + noise * y.std() / noise.std() * 10 ** (-decibels / 20)


def on_faster_clock(y: Array, ppm: float) -> Array:
    """By a windowed sinc, which is exact below 0.45 cycles per sample, but not near the end."""
    times, result = np.arange(len(y)) / (1 + 1e-6 * ppm), np.zeros(len(y))
    padded = np.pad(y, (64, 64 + len(y) // 500))
    for offset in range(-63, 65):
        index = np.floor(times).astype(int) + offset
        taper = np.cos(np.pi * (times - index) / 128) ** 4
        result += padded[index + 64] * np.sinc(times - index) * taper
    return result


def deconvolved(u: Array, y: Array, regularisation: float = 1e-6) -> Array:
    """Y·conj(U) / (|U|² + regularisation · its mean), at all lags from 0."""
    size = fft.next_fast_len(2 * len(y), real=True)
    spectrum = fft.rfft(u, size)
    power = np.abs(spectrum) ** 2
    return fft.irfft(fft.rfft(y, size) * spectrum.conj() / (power + regularisation * power.mean()))


def best_deconvolution_error(u: Array, y: Array, h: Array) -> float:
    """The least squared error over regularisations and lengths, both chosen knowing the truth."""
    estimates = (deconvolved(u, y, ridge)[: len(h)] for ridge in np.logspace(-6, 1, 29))
    return min((h @ h + np.cumsum((estimate - h) ** 2 - h**2)).min() for estimate in estimates)


def at_lags(h: Array, lags: Array) -> Array:
    return np.where((lags >= 0) & (lags < len(h)), h.take(lags, mode="clip"), 0.0)


def squared_error(h: Array, lags: Array, mean: Array) -> float:
    """Taps outside `lags` count as estimated at zero."""
    truth = at_lags(h, lags)
    return float(np.sum((mean - truth) ** 2) + h @ h - truth @ truth)


def decibels_explained(y: Array, simulated: Array) -> float:
    return float(10 * np.log10(y @ y / np.sum((y - simulated) ** 2)))
