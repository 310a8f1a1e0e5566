"""The Doppler spectrum, measured without assuming its shape.

Let r be the output less the mean response's, and g[n, m] = xₙᵀ·Σ·xₘ*. If the fluctuation has the
correlation ρ in time, E r[n]·r[m]* = ρ(n - m)·g[n, m]. So at each lag ρ is a regression of one
product on the other, beside a constant for coloured noise. That needs no path, so it holds at any
speed. Its Fourier transform is a noisy spectrum; the tuned prior's decides where that says little.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, linalg

from tapwise.core.numerics.arrays import Array
from tapwise.ltv.law.spectrum import on_fourier_grid, regrouped
from tapwise.ltv.settings import SETTINGS

LOG_RATIOS = np.linspace(-12, 12, 241)  # of a band's share to the prior's


class Measurement(NamedTuple):
    """Each band's share has the deviation (share / √`directions` + `floor`) / √`cells`."""

    shares: Array
    floor: Array
    cells: Array
    directions: float


def measure(
    records: list[tuple[Array, Array]], covariance: Array, noise: float, edges: Array, prior: Array
) -> Measurement:
    """`records` holds each one's r (time) and x (time, tap), both zero at unusable rows."""
    longest = max(len(residual) for residual, _ in records)
    size = 2 * fft.next_fast_len(longest, real=True)
    root, powers = _strongest(covariance, np.sum([x.conj().T @ x for _, x in records], 0))
    spectra = sum(_spectra(*record, root, noise, size) for record in records)
    products, squares, on_constant, outputs, constant = fft.ifft(spectra)
    constant = constant.real.clip(min=1e-3 * constant[0].real)
    products = products - outputs * on_constant.conj() / constant
    information = (squares.real - np.abs(on_constant) ** 2 / constant).clip(min=0)

    lags = np.abs(fft.fftfreq(size, 1 / size))
    overlap = (1 - lags / longest).clip(min=0) * (lags > 0)
    usual = information @ overlap / (overlap @ overlap) + 1e-9
    expected = fft.ifft(on_fourier_grid(edges, prior, size), norm="forward")
    error = (
        overlap
        * (products - expected * information)
        / (information + SETTINGS.doppler_damping * usual)
    )
    by_frequency = fft.fftshift(fft.fft(error * (1 + SETTINGS.doppler_damping)).real) / size
    grid = (np.arange(-size // 2, size // 2 + 1) - 0.5) / size
    shares = prior + regrouped(grid, by_frequency, edges)

    # A band's estimate rests on the lags up to the inverse of its width.
    widths, rows = np.diff(edges), sum(np.count_nonzero(errors) for errors, _ in records) + 1
    reach = (0.5 / widths).astype(int).clip(1, longest - 1)
    typical = np.cumsum(information[1:])[reach - 1] / reach + 1e-9
    directions = powers.sum() ** 2 / (powers @ powers + 1e-300)
    return Measurement(shares, widths * np.sqrt(rows / typical), rows * widths, directions or 1.0)


def _strongest(covariance: Array, gram: Array) -> tuple[Array, Array]:
    """A root of Σ (tap, direction), strongest in the output first; and each direction's power."""
    variances, axes = linalg.eigh(covariance)
    root = axes * np.sqrt(variances.clip(min=0))
    powers, turn = linalg.eigh(root.conj().T @ gram @ root)
    return root @ turn[:, ::-1], powers[::-1]


def _spectra(residual: Array, x: Array, root: Array, noise: float, size: int) -> Array:
    """Those of the regression's five sums over time, as functions of the lag."""
    along = (x @ root).T
    weights = (residual != 0) / (noise + np.sum(np.abs(along) ** 2, axis=0))
    along = along[: SETTINGS.doppler_directions]

    def power(values: Array) -> Array:
        single = values.astype(np.complex64 if np.iscomplexobj(values) else np.float32)
        return np.sum(np.abs(fft.fft(np.atleast_2d(single), size)) ** 2, axis=0, dtype=float)

    pairs = sum(
        power(weights * direction * along[k + 1 :].conj()) for k, direction in enumerate(along)
    )
    return np.array(
        [
            power(weights * residual * along.conj()),
            power(weights * np.abs(along) ** 2) + 2 * pairs,
            power(weights * along),
            power(weights * residual),
            power(weights),
        ]
    )


def drawn_shares(prior: Array, measured: Measurement, is_complex: bool) -> tuple[Array, Array]:
    """The posterior median of each band's share, and draws (draw, band). Each sums to one."""
    half = len(prior) // 2
    trials = prior.clip(min=SETTINGS.least_doppler_share / len(prior))[:, None] * np.exp(LOG_RATIOS)
    spread = trials / measured.directions**0.5 + measured.floor[:, None]
    std = spread / np.sqrt(measured.cells[:, None])
    logs = -0.5 * ((measured.shares[:, None] - trials) / std) ** 2 - np.log(std)
    logs -= (SETTINGS.tail_degrees + 1) / 2 * np.log1p(
        LOG_RATIOS**2 / SETTINGS.tail_degrees
    ) + 1e6 * (trials > 1)
    weights = np.exp(logs - logs.max(1, keepdims=True))
    below = (weights.cumsum(1) - weights / 2) / weights.sum(1, keepdims=True)
    levels = np.random.default_rng(0).random((len(prior), 1 + SETTINGS.doppler_draws))
    levels[:, 0] = 0.5
    shares = np.transpose(list(map(np.interp, levels, below, trials)))
    if not is_complex:
        shares[:, :half] = shares[:, : half - 1 : -1]
    shares /= shares.sum(1, keepdims=True)
    return shares[0], shares[1:]


def unmeasured(edges: Array, shares: Array, length: int) -> Measurement:
    """A stand-in for a measurement: these `shares`, as loosely as `length` samples fix them."""
    return Measurement(shares, 0 * shares, length * np.diff(edges), 1.0)
