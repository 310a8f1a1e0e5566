"""Cutting one station's record into aligned, band-limited windows, and screening them."""

from collections.abc import Callable, Sequence
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft, signal

from tapwise.ambient.correlate.plan import WindowPlan
from tapwise.core.numerics.arrays import Array

TAPER = 0.1  # of the window, at each end
TRANSIENT_PEAK = 10.0  # times the station's usual RMS; Gaussian noise peaks near 4
FLAT_RUN = 0.05  # of the window
WATER_LEVEL = 1e-4


class Status(IntEnum):
    """What became of a window."""

    USED = 0
    GAP = 1
    FLAT = 2
    TRANSIENT = 3
    ALONE = 4


class Segment(NamedTuple):
    """Evenly spaced samples from `start`, in seconds since 1970."""

    start: float
    rate: float
    values: Array


def cut_windows(
    segments: Sequence[Segment], starts: Array, plan: WindowPlan, response: Callable[[float], Array]
) -> tuple[Array, Array]:
    """Windows (window, time) of unit RMS that begin exactly at `starts`, and their statuses.

    Each window's Fourier transform is evaluated at the plan's frequencies with the samples' true
    times. That one step resamples any rate and removes any fraction of a sample.
    `response(time)` is the instrument's at those frequencies.
    """
    spectra = np.zeros((len(starts), len(plan.frequency)), complex)
    status = np.full(len(starts), Status.GAP, np.int8)
    for segment in segments:
        count = int(plan.window * segment.rate)
        firsts = np.ceil((starts - segment.start) * segment.rate - 1e-3).astype(int)
        inside = (firsts >= 0) & (firsts + count <= len(segment.values)) & (status == Status.GAP)
        inverse = None
        for index in np.flatnonzero(inside):
            values = segment.values[firsts[index] :][:count]
            if not np.isfinite(values).all():
                continue
            status[index] = Status.FLAT if _is_flat(values) else Status.USED
            if inverse is None:
                inverse = _inverse(response(starts[index] + plan.window / 2), plan.passband)
            late = segment.start - starts[index] + firsts[index] / segment.rate
            spectra[index] = inverse * _transform(values, segment.rate, late, plan)

    windows = fft.irfft(spectra, plan.samples)
    rms = windows.std(axis=1)
    if (live := status == Status.USED).any():
        has_transient = np.abs(windows).max(1) > TRANSIENT_PEAK * np.median(rms[live])
        status[live & has_transient] = Status.TRANSIENT
    status[live & (rms == 0)] = Status.FLAT
    used = status == Status.USED
    return windows * (used / np.where(used, rms, 1))[:, None], status


def taper(position: Array) -> Array:
    """The taper's weight at each `position`, which runs from 0 to 1 across a window."""
    edge = np.minimum(position, 1 - position) / TAPER
    return np.sin(np.pi / 2 * edge.clip(0, 1)) ** 2


def _is_flat(values: Array) -> bool:
    """A dead channel, or a gap that was filled with one value."""
    changes = np.flatnonzero(np.diff(values))
    longest_run = np.diff(changes, prepend=-1, append=len(values) - 1).max()
    return longest_run > max(FLAT_RUN * len(values), 8)


def _inverse(response: Array, passband: Array) -> Array:
    floor = WATER_LEVEL * np.abs(response[passband > 0]).max()
    return passband * response.conj() / np.maximum(np.abs(response), floor) ** 2


def _transform(values: Array, rate: float, late: float, plan: WindowPlan) -> Array:
    times = late + np.arange(len(values)) / rate
    centred = times - times.mean()
    level = values - values.mean()
    detrended = level - centred * (centred @ level) / (centred @ centred)
    spectrum = _zoom(len(values), rate, plan)(detrended * taper(times / plan.window)) / rate
    return spectrum * np.exp(-2j * np.pi * plan.frequency * late) * (plan.frequency < rate / 2)


@lru_cache(maxsize=8)
def _zoom(count: int, rate: float, plan: WindowPlan) -> signal.ZoomFFT:
    frequency = plan.frequency
    return signal.ZoomFFT(count, [0, len(frequency) * frequency[1]], len(frequency), fs=rate)
