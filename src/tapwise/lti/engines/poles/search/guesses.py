"""Starting points for the search: a dead time, and the next mode to add."""

import numpy as np
from scipy import fft, signal

from tapwise.core.constants import EXCERPT_ROWS
from tapwise.core.numerics.arrays import Array, delayed


def dead_time(u: Array, y: Array, known: Array, delays: range) -> tuple[int, float]:
    """The dead time and time constant of the first-order lag that correlates best with `y`."""
    length, count = len(y), known.sum()
    shifts = np.array(delays[: max(1, length // 2 - delays[0])])
    size = fft.next_fast_len(length + int(np.abs(shifts).max()))
    forward, inverse = (fft.fft, fft.ifft) if np.iscomplexobj(y) else (fft.rfft, fft.irfft)
    centred = (y - y[known].mean()) * known
    weights = forward([centred, known, known], size)[:, None]

    def best(constants: Array) -> tuple[int, float]:
        lagged = np.array([signal.lfilter([1], [1, -p], u - u[0]) for p in np.exp(-1 / constants)])
        spectra = forward([lagged, np.abs(lagged) ** 2], size)[[0, 0, 1]]
        cross, total, energy = inverse(weights * spectra.conj(), size)[..., shifts]
        spread = energy.real - np.abs(total) ** 2 / count + 1e-9 * energy.real.max() + 1e-100
        share = np.abs(cross) ** 2 / (spread * (np.vdot(centred, centred).real + 1e-100))
        score = -count / 2 * np.log((1 - share).clip(min=1e-12)) - np.log1p(shifts - shifts[0])
        constant, shift = np.unravel_index(score.argmax(), score.shape)
        return int(shifts[shift]), float(constants[constant])

    ratio = 3.0
    delay, constant = best(0.3 * ratio ** np.arange(int(np.log(length) / np.log(ratio)) + 2))
    # A wrong time constant is made up for by a wrong dead time, so close in on it.
    while constant * (ratio - 1) > 4 and ratio > 1.02:
        ratio **= 1 / 3
        delay, constant = best(constant * ratio ** np.arange(-2, 3))
    return delay, constant


def dead_time_given_poles(filtered: Array, y: Array, delays: range) -> int:
    """The shift at which the signals `filtered` (filter, time) explain most of `y`.

    Their Gram matrix is taken to be the same at every shift, which holds away from the ends.
    """
    filtered, length = filtered - filtered.mean(1, keepdims=True), len(y)
    shifts = np.array(delays[: max(1, length // 2 - delays[0])])
    size = fft.next_fast_len(length + int(np.abs(shifts).max()))
    forward, inverse = (fft.fft, fft.ifft) if np.iscomplexobj(y) else (fft.rfft, fft.irfft)
    cross = inverse(forward(y - y.mean(), size) * forward(filtered, size).conj(), size)[:, shifts]
    gram = filtered.conj() @ filtered.T
    gram += (1e-10 * gram.trace() + 1e-100) * np.eye(len(gram))
    explained = np.sum(cross.conj() * (np.linalg.inv(gram) @ cross), axis=0).real
    # A periodic input repeats the peak, and the earliest is the plausible one.
    peaks = np.flatnonzero(explained >= np.maximum(np.roll(explained, 1), np.roll(explained, -1)))
    return int(shifts[peaks[np.argmax(explained[peaks] >= 0.999 * explained.max())]])


def next_pole(inputs: Array, delays: tuple[int, ...], residual: Array) -> complex:
    """The pole p for which u / (1 - p·z⁻¹) explains most of `residual`, for any of the `inputs`.

    Both are whitened. With R the cross-correlation and S the input's autocorrelation, that share is
    (1 - |p|²)·|Σₖ R[k]·conj(p)ᵏ|² / Σₖ S[k]·|p|^|k|·e^(-ik·arg p): an FFT for each radius.
    """
    length = min(len(residual), EXCERPT_ROWS)
    size = fft.next_fast_len(2 * length)
    spectra = fft.fft([delayed(*pair)[:length] for pair in zip(inputs, delays, strict=True)], size)
    cross = fft.ifft(spectra.conj() * fft.fft(residual[:length], size))[:, :length]
    auto = fft.ifft(np.abs(spectra) ** 2)[:, :length]
    best, best_share = 0.5j, 0.0
    for constant in 1.5 * 4.0 ** np.arange(max(1, int(np.log(length) / np.log(4)) + 1)):
        count = min(length, int(8 * constant))
        taper, bins = np.exp(-np.arange(count) / constant), fft.next_fast_len(2 * count)
        power = 2 * fft.fft(auto[:, :count] * taper, bins).real - auto[:, :1].real
        power = np.abs(power) + 1e-6 * auto[:, :1].real + 1e-300
        shares = np.abs(fft.fft(cross[:, :count] * taper, bins)) ** 2 / power
        shares = shares.sum(0) * (1 - taper[1] ** 2)
        if shares.max() > best_share:
            best_share = shares.max()
            best = taper[1] * np.exp(2j * np.pi * (shares.argmax() + 0.1) / bins)
    return complex(best)


def explained_by_shifts(columns: Array, y: Array, shapes: Array) -> Array:
    """At each shift, the most that one of the `shapes` explains of `y` beyond the `columns`.

    With Q an orthonormal basis of the columns and r their residual, a shifted shape s explains
    |sᴴ·r|² / (‖s‖² - ‖Qᴴ·s‖²). Correlations give that at every shift.
    """
    basis = np.linalg.qr(columns.T)[0].T
    targets = np.vstack([basis, y - (basis.conj() @ y) @ basis])
    products = signal.fftconvolve(targets[None], shapes[:, None, ::-1].conj(), axes=2)
    squares = np.abs(products[..., len(y) - 1 :]) ** 2
    energies = np.cumsum(np.abs(shapes) ** 2, axis=1)[:, ::-1]
    new = energies - squares[:, :-1].sum(1)
    explained = squares[:, -1] / (new.clip(min=0) + 1e-6 * energies[:, :1])
    return explained.max(0)
