"""A narrow-band or oversampled input, which shows the response only within its own band."""

from dataclasses import replace

import numpy as np
from scipy import fft, linalg, signal

from tapwise.core.constants import EXCERPT_ROWS, SPECTRUM_ROWS, STOP_BAND, WHITENING_FLOOR
from tapwise.core.numerics.arrays import Array
from tapwise.core.records.signals import Signals
from tapwise.ltv.engines.spline.design import Design
from tapwise.ltv.engines.spline.paths import Paths
from tapwise.ltv.settings import SETTINGS


def tap_gram(design: Design) -> Array:
    """XᴴX of the active taps before whitening, from an even sample of a long record's rows."""
    rows = np.flatnonzero(design.usable)
    stride = 1 + len(rows) * len(design.support) // (16 * EXCERPT_ROWS)
    x = design.tap_rows(rows[:: stride | 1])
    return x.conj().T @ x * (len(rows) / len(x))


def on_excited_directions(design: Design) -> Design:
    """Directions that together hold almost none of the input would only cost time."""
    powers, axes = linalg.eigh(tap_gram(design))
    is_excited = np.cumsum(powers) > WHITENING_FLOOR * powers.sum()
    if is_excited.mean() > SETTINGS.most_band_share:
        return design
    return replace(design, paths=Paths.along(axes[:, is_excited]))


def sizes_if_alone(gram: Array, second_moment: Array) -> Array:
    """The root mean square of each tap's matched filter: its size if there were no other tap."""
    alone = gram / (gram.diagonal().real[:, None] + 1e-300)
    return np.sqrt(np.abs(np.vecdot(alone, alone @ second_moment)))


def unexcited_covariance(gram: Array, second_moment: Array, noise: float) -> Array:
    """Of the error where the input is too weak to correct the prior.

    With the prior covariance P and the Gram matrix G, the estimate lacks (I + P·G / noise)⁻¹ of the
    truth. A narrow band cannot tell which of some neighbouring taps holds a path. So P lets each
    tap be as large as it would be alone.
    """
    powers = linalg.eigvalsh(gram)
    if powers[0] > STOP_BAND * powers.mean():
        return 0 * gram
    prior = np.maximum(sizes_if_alone(gram, second_moment), np.abs(second_moment.diagonal()) ** 0.5)
    ratios, axes = linalg.eigh(prior[:, None] * gram * prior / noise)
    root = prior[:, None] * axes / (1 + ratios.clip(min=0))
    return root @ root.conj().T


def input_band(signals: Signals, source: int) -> tuple[float, float] | None:
    """In cycles per sample, if the input lacks a good part of the frequencies."""
    u = signals.u.values[source]
    if len(u) < 2 * SPECTRUM_ROWS:
        return None
    pieces = u[: len(u) - len(u) % SPECTRUM_ROWS].reshape(-1, SPECTRUM_ROWS)
    u = u if len(u) <= 16 * EXCERPT_ROWS else pieces[:: 1 + len(u) // (16 * EXCERPT_ROWS)]
    power = signal.welch(u, nperseg=SPECTRUM_ROWS, detrend=False, return_onesided=False)[1]
    power = np.atleast_2d(power).mean(0)
    frequency = fft.fftfreq(SPECTRUM_ROWS)[power > STOP_BAND * power.mean()]
    if len(frequency) > SETTINGS.most_band_share * SPECTRUM_ROWS:
        return None
    frequency = frequency if np.iscomplexobj(u) else np.abs(frequency)
    return float(frequency.min()), float(frequency.max())
