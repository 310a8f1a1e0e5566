"""Cutting stations' records into the raw, simultaneous windows that the paper's estimators take."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import fft, signal

from tapwise.ambient.correlate.sources import StationRecords
from tapwise.ambient.correlate.windows import Segment
from tapwise.core.numerics.arrays import Array
from tapwise.errors import TapwiseError
from tapwise.paper.ant_real.sets import BLOCKS, FEWEST_WINDOWS

WINDOWS_PER_READ = 200


def simultaneous_windows(records: StationRecords, samples: int, most: int) -> tuple[Array, float]:
    """The first detrended windows (station, window, time) that no station misses, and their rate.

    They are as many as fill the `BLOCKS` evenly.
    """
    spans = [np.array(records.spans(name)) for name in records.stations]
    start, end = max(each.min() for each in spans), min(each.max() for each in spans)
    rate = _common_rate(records, [each.min() for each in spans])
    windows: list[Array] = []
    for starts in _start_times(start, end, samples / rate):
        read = (
            records.segments(name, starts[0], starts[-1] + samples / rate)
            for name in records.stations
        )
        cut = np.array([_cut(segments, starts, samples, rate) for segments in read])
        windows += [each for each in cut.swapaxes(0, 1) if np.all(np.ptp(each, axis=1) > 0)]
        if len(windows) >= most:
            break
    if len(windows) < FEWEST_WINDOWS:
        raise TapwiseError(
            f"All stations recorded together for only {len(windows)} windows of {samples} samples, "
            f"and {FEWEST_WINDOWS} are needed. Leave out a station that has gaps or is dead, or "
            "lower ant_real.samples."
        )
    return np.stack(windows[: min(len(windows), most) // BLOCKS * BLOCKS], 1), rate


def _common_rate(records: StationRecords, firsts: Sequence[float]) -> float:
    rates = {
        name: records.segments(name, first, first + 1)[0].rate
        for name, first in zip(records.stations, firsts, strict=True)
    }
    if not np.allclose(list(rates.values()), max(rates.values()), rtol=1e-5):
        listed = ", ".join(f"{name} {rate:g} Hz" for name, rate in rates.items())
        raise TapwiseError(f"The stations' sample rates differ ({listed}). Resample them to one.")
    return max(rates.values())


def _start_times(start: float, end: float, seconds: float) -> Iterator[Array]:
    count = int((end - start) / seconds) + 1
    for first in range(0, count, WINDOWS_PER_READ):
        yield start + seconds * np.arange(first, min(first + WINDOWS_PER_READ, count))


def _cut(segments: Sequence[Segment], starts: Array, samples: int, rate: float) -> Array:
    """(window, time). A window with a gap, or with one constant value, is all zeros."""
    windows, cycles = np.zeros((len(starts), samples)), fft.rfftfreq(samples)
    for segment in segments:
        places = (starts - segment.start) * rate
        for index, first in enumerate(np.round(places).astype(int)):
            values = segment.values[max(first, 0) : max(first + samples, 0)]
            is_whole = len(values) == samples and np.isclose(segment.rate, rate, rtol=1e-5)
            if is_whole and np.ptp(values) > 0:  # not so with a NaN
                # Stations' samples may lie a fraction apart, which would be a false travel time.
                turn = np.exp(2j * np.pi * cycles * (places[index] - first))
                windows[index] = fft.irfft(fft.rfft(signal.detrend(values)) * turn, samples)
    return windows


def require_suitable(
    settings: Mapping[str, Any], rate: float, distances: Array, reference: Array
) -> None:
    """Settings that suit one array can leave another's waves outside the band or the lags."""
    band, kept_lags, searched = (settings[key] for key in ("band", "kept_lags", "velocity_range"))
    if band[1] > rate / 2 or (band[1] - band[0]) * kept_lags / rate < 4:
        raise TapwiseError(
            f"At {rate:g} Hz, ant_real.band must end below {rate / 2:g} Hz, and with {kept_lags} "
            f"kept lags it must be {4 * rate / kept_lags:g} Hz wide. Change the band, or raise "
            "kept_lags."
        )
    lowest, highest = reference[[0, -1], 0]
    if band[0] < lowest or band[1] > highest:
        raise TapwiseError(
            f"The reference curve runs from {lowest:.3g} to {highest:.3g} Hz. Keep ant_real.band "
            "inside that."
        )
    slowest, fastest = np.sort(np.interp(np.linspace(band[0], band[1]), *reference.T))[[0, -1]]
    if slowest < searched[0] or fastest > searched[1]:
        raise TapwiseError(
            f"In the band, the reference curve runs from {slowest:.0f} to {fastest:.0f} m/s. Widen "
            "ant_real.velocity_range to hold that."
        )
    needed = int(np.ceil(2 * distances.max() / slowest * rate))  # a wave's energy lags its phase
    if needed > kept_lags:
        raise TapwiseError(
            f"Waves of {slowest:.0f} m/s over the longest pair's {distances.max():.0f} m need "
            f"{needed} lags. Raise ant_real.kept_lags to that, with taps and samples to match."
        )
