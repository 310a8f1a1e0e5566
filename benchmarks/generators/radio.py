"""Radio links with a known truth: signals, fading paths, and the best that can be done on them."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray as Array
from scipy import linalg, signal, special

# 3GPP TR 38.901, tables 7.7.2-1 and 7.7.2-4: delays in units of the delay spread, and powers in dB.
# TDL-D's first path is the line of sight.
TDL_A = np.array(
    [
        "0",
        "-13.4",
        "0.3819",
        "0",
        "0.4025",
        "-2.2",
        "0.5868",
        "-4",
        "0.4610",
        "-6",
        "0.5375",
        "-8.2",
        "0.6708",
        "-9.9",
        "0.5750",
        "-10.5",
        "0.7618",
        "-7.5",
        "1.5375",
        "-15.9",
        "1.8978",
        "-6.6",
        "2.2242",
        "-16.7",
        "2.1718",
        "-12.4",
        "2.4942",
        "-15.2",
        "2.5119",
        "-10.8",
        "3.0582",
        "-11.3",
        "4.0810",
        "-12.7",
        "4.4579",
        "-16.2",
        "4.5695",
        "-18.3",
        "4.7966",
        "-18.9",
        "5.0066",
        "-16.6",
        "5.3043",
        "-19.9",
        "9.6586",
        "-29.7",
    ],
    float,
).reshape(-1, 2)
TDL_D = np.array(
    [
        "0",
        "-0.2",
        "0",
        "-13.5",
        "0.035",
        "-18.8",
        "0.612",
        "-21",
        "1.363",
        "-22.8",
        "1.405",
        "-17.9",
        "1.804",
        "-20.1",
        "2.596",
        "-21.9",
        "1.775",
        "-22.9",
        "4.042",
        "-27.8",
        "7.937",
        "-23.6",
        "9.424",
        "-24.8",
        "9.708",
        "-30",
        "12.525",
        "-27.7",
    ],
    float,
).reshape(-1, 2)


class Path(NamedTuple):
    """`delay` is in samples; `spread` and `shift` are in cycles per sample.

    The Doppler spectrum is Jakes's, out to `spread`; or if `is_gaussian`, of that deviation.
    """

    delay: float
    power: float
    spread: float = 0.0
    shift: float = 0.0
    is_gaussian: bool = False

    def taps(self, count: int) -> Array:
        """A windowed sinc, which is one tap at a whole delay."""
        distance = np.arange(count) - self.delay
        return np.sinc(distance) * np.cos(np.pi * distance / 8) ** 2 * (np.abs(distance) < 4)

    def basis(self, length: int) -> Array:
        """(time, any). Its gain is this times independent standard normals."""
        lines = 1 + int(self.spread > 0) * int(
            8 + 8 * self.spread * length * (1 + 2 * self.is_gaussian)
        )
        if self.is_gaussian:
            nodes = np.linspace(-4, 4, lines)
            weights = special.softmax(-(nodes**2) / 2)
        else:
            nodes, weights = (
                np.cos(np.pi * (np.arange(lines) + 0.5) / lines),
                np.full(lines, 1 / lines),
            )
        turns = np.outer(np.arange(length), self.shift + self.spread * nodes)
        waves = np.exp(2j * np.pi * turns) * np.sqrt(self.power * weights)
        powers, axes = linalg.eigh(waves.conj().T @ waves)
        basis = waves @ axes[:, powers > 1e-8 * powers[-1]]
        # An eigenvector's phase depends on the processor, and a seed's draw must not.
        return basis * np.sign(basis[0]).conj()


def normal(rng: Generator, *shape: int) -> Array:
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / 2**0.5


def qpsk(rng: Generator, length: int, oversampling: int = 1) -> Array:
    """Of unit power. If oversampled, through a root-raised-cosine pulse with a roll-off of 0.35."""
    symbols = np.exp(0.5j * np.pi * (rng.integers(0, 4, length) + 0.5))
    if oversampling == 1:
        return symbols
    edge = (np.abs(np.fft.fftfreq(512)) * oversampling - 0.325) / 0.35
    pulse = np.fft.fftshift(np.fft.ifft(np.cos(np.pi / 2 * edge.clip(0, 1))).real)
    pulse = pulse[256 - 6 * oversampling : 257 + 6 * oversampling]
    shaped = signal.upfirdn(pulse, symbols, oversampling)[len(pulse) :][:length]
    return shaped / shaped.std()


def faded(rng: Generator, paths: list[Path], length: int) -> Array:
    """The taps (time, lag from 0). A path that does not fade has its stated power exactly."""
    count, total = int(max(path.delay for path in paths)) + 5, 0
    for path in paths:
        basis = path.basis(length)
        weights = normal(rng, basis.shape[1])
        gains = basis @ (weights if path.spread else weights / np.abs(weights))
        total = total + np.outer(gains, path.taps(count))
    return total


def through(u: Array, h: Array) -> Array:
    """y[n] = Σ h[n, lag]·u[n - lag], from rest."""
    used = np.flatnonzero(h.any(0))
    return sum(h[:, lag] * np.pad(u, (lag, 0))[: len(u)] for lag in used)


def oracle(u: Array, y: Array, paths: list[Path], noise: float) -> Array:
    """The taps' posterior mean, given the true delays, powers, Doppler spectra and noise.

    A Kalman smoother with those spectra gives the same; this solves for all times at once.
    """
    count, blocks = int(max(path.delay for path in paths)) + 5, []
    for kind in dict.fromkeys(path._replace(delay=0, power=1) for path in paths):
        alike = [path for path in paths if path._replace(delay=0, power=1) == kind]
        mixing = np.transpose([path.power**0.5 * path.taps(count) for path in alike])
        axes, sizes, _ = linalg.svd(mixing, full_matrices=False)
        blocks += [(taps, kind.basis(len(u))) for taps in (axes * sizes).T[sizes > 1e-4]]
    columns = [np.convolve(u, taps)[: len(u), None] * basis for taps, basis in blocks]
    # Like track, it is not told that the input was zero before the record.
    design, y = np.hstack(columns)[count:], y[count:]
    gram = design.conj().T @ design + noise**2 * np.eye(design.shape[1])
    weights = linalg.solve(gram, design.conj().T @ y, assume_a="pos")
    parts = np.split(weights, np.cumsum([each.shape[1] for each in columns])[:-1])
    return sum(
        np.outer(basis @ part, taps) for (taps, basis), part in zip(blocks, parts, strict=True)
    )
