"""Sums over windows for every pair of stations. Their size does not grow with the duration."""

import itertools
import json
import logging
from collections.abc import Iterator
from dataclasses import asdict
from functools import partial

import numpy as np
import xarray as xr
from scipy import fft, linalg, ndimage
from scipy.special import fdtri

from tapwise.ambient import long_names
from tapwise.ambient.correlate import stacking
from tapwise.ambient.correlate.plan import WindowPlan
from tapwise.ambient.correlate.sources import StationMetadata, StationRecords
from tapwise.ambient.correlate.windows import Status, cut_windows, taper
from tapwise.core.numerics.arrays import Array
from tapwise.core.results.stored_form import with_long_names

log = logging.getLogger(__name__)
# Windows are dealt into groups by their time. The scatter between groups measures the error.
GROUPS = 16
WINDOWS_PER_STRETCH = 64
FLATTENING_BINS = 16
# A tone stands this far above the power at these distances, in bins, on both of its sides.
# A resonance of the ground is wider.
PROMINENCE, SHOULDERS = 5.0, (3, 4, 5)
FALSE_ALARM = 1e-7  # for each bin
FINE_STEPS = 8  # in a bin
DRIFT_DEGREE = 3
CLEARED_BINS = 2  # on each side


def sum_pairs(
    archive: StationRecords, array: StationMetadata, plan: WindowPlan, *, one_bit: bool
) -> xr.Dataset:
    names, shifts = archive.stations, range(len(plan.lags))
    pairs = list(itertools.combinations(range(len(names)), 2))
    sums = np.zeros((4, len(pairs), GROUPS, len(plan.lags)))
    count = np.zeros((len(pairs), GROUPS), int)
    tally = np.zeros((len(names), len(Status)), int)
    power, tonal = np.zeros((2, len(names), len(plan.frequency)))
    # Padding makes the correlations linear, and so the Gram matrix Toeplitz.
    padded = fft.next_fast_len(plan.samples + len(plan.lags), real=True)
    passband = np.interp(fft.rfftfreq(padded, 1 / plan.sample_rate), plan.frequency, plan.passband)
    for numbers in _stretches(archive, plan):
        starts = numbers * plan.window
        log.info("correlating from %s", np.datetime64(int(starts[0]), "s"))
        windows, status, cleared = _cut_all(archive, array, plan, starts)
        power += np.sum(np.abs(fft.rfft(windows)) ** 2, axis=1)
        tonal += cleared * np.sum(status == Status.USED, axis=1, keepdims=True)
        is_recorded = np.any(status != Status.GAP, axis=0)
        tally += np.sum(status[:, is_recorded, None] == list(Status), axis=1)
        raw = fft.rfft(np.sign(windows) if one_bit else windows, padded)
        white = stacking.whitened_spectra(
            windows, one_bit=one_bit, passband=plan.passband * ~cleared[:, None]
        )
        for pair, (a, b) in enumerate(pairs):
            both = (status[a] == Status.USED) & (status[b] == Status.USED)
            groups = numbers[both] % GROUPS == np.arange(GROUPS)[:, None]
            first, second = _flattened(raw[a, both], raw[b, both], passband)
            auto = sum(stacking.correlations(x, x, padded, shifts) for x in (first, second))
            cross = stacking.correlations(first, second, padded, plan.lags)
            ccf = stacking.correlations(white[a, both], white[b, both], plan.samples, plan.lags)
            back = cross[:, ::-1]
            sums[:, pair] += groups @ np.array([auto, cross + back, cross - back, ccf])
            count[pair] += groups.sum(1)

    positions = [array.positions[name] for name in names]
    distance, azimuth = array.geometry(positions)
    summed = xr.Dataset(
        {
            "auto": (("pair", "group", "shift"), sums[0], {"units": "1"}),
            "cross": (("pair", "group", "lag"), sums[1], {"units": "1"}),
            "skew": (("pair", "group", "lag"), sums[2], {"units": "1"}),
            "ccf": (("pair", "group", "lag"), sums[3], {"units": "1"}),
            "power": (("station", "bin"), power, {"units": "1"}),
            "tonal": (("station", "bin"), tonal, {"units": "windows"}),
            "count": (("pair", "group"), count, {"units": "windows"}),
            "windows": (("station", "status"), tally, {"units": "windows"}),
            "first": ("pair", [names[a] for a, _ in pairs]),
            "second": ("pair", [names[b] for _, b in pairs]),
            "distance": ("pair", distance, {"units": "m"}),
            "azimuth": ("pair", azimuth, {"units": "degrees"}),
            "channel": ("station", [array.channels[name] for name in names]),
            "position": (("station", "axis"), positions, {"units": array.units}),
        },
        coords={
            "pair": [f"{names[a]} {names[b]}" for a, b in pairs],
            "station": names,
            "status": [reason.name.lower() for reason in Status],
            "lag": ("lag", np.asarray(plan.lags), {"units": "samples"}),
        },
        attrs={
            "plan": json.dumps(asdict(plan)),
            "one_bit": int(one_bit),
            "coordinate_units": array.units,
            "responses_removed": int(array.has_responses),
        },
    )
    return with_long_names(summed, long_names.SUMS)


def plan_of(sums: xr.Dataset) -> WindowPlan:
    fields = json.loads(sums.attrs["plan"])
    return WindowPlan(**fields | {key: tuple(fields[key]) for key in ("band", "velocity_range")})


def _flattened(first: Array, second: Array, passband: Array) -> tuple[Array, Array]:
    """Both spectra (window, frequency) through one smooth filter that evens out their power.

    A filter that both share leaves the response between them unchanged. Without it the loudest
    frequencies would set the noise level, and the prior would flatten the others.
    """
    power = np.abs(first) ** 2 + np.abs(second) ** 2
    kernel = np.hanning(2 * FLATTENING_BINS + 1) / FLATTENING_BINS
    smooth = ndimage.convolve1d(power, kernel, axis=1)
    gain = passband / np.sqrt(smooth + 1e-12 * power.mean(1, keepdims=True))
    gain *= np.sqrt(power.mean(1, keepdims=True))
    return first * gain, second * gain


def _stretches(archive: StationRecords, plan: WindowPlan) -> Iterator[Array]:
    """Numbers of consecutive windows since 1970, wherever some station has data."""
    touched: set[int] = set()
    size = WINDOWS_PER_STRETCH * plan.window
    for station in archive.stations:
        for start, end in archive.spans(station):
            touched.update(range(int(start // size), int(end // size) + 1))
    for stretch in sorted(touched):
        yield stretch * WINDOWS_PER_STRETCH + np.arange(WINDOWS_PER_STRETCH)


def _cut_all(
    archive: StationRecords, array: StationMetadata, plan: WindowPlan, starts: Array
) -> tuple[Array, Array, Array]:
    """Every station's windows, their statuses, and the bins that were cleared of tones."""
    cuts = []
    for station in archive.stations:
        segments = archive.segments(station, starts[0], starts[-1] + plan.window)
        response = partial(array.response, station, frequency=plan.frequency)
        cuts.append(cut_windows(segments, starts, plan, response))
    windows, status = (np.array(by_station) for by_station in zip(*cuts, strict=True))
    used = status == Status.USED
    status[used & (used.sum(0) < 2)] = Status.ALONE
    windows[status != Status.USED] = 0
    toneless, cleared = zip(*(without_tones(cut, plan.passband) for cut in windows), strict=True)
    return np.array(toneless), status, np.array(cleared)


def without_tones(windows: Array, passband: Array) -> tuple[Array, Array]:
    """One station's `windows` (window, time) at unit RMS again, and the bins that tones spoil.

    Each tone is fitted and subtracted, because a notch would leave the skirts that the taper gives
    it. Its amplitude and phase may drift within a window, as a polynomial.
    """
    samples, tonal = windows.shape[1], np.zeros(len(passband), bool)
    power = np.sum(np.abs(fft.rfft(windows)) ** 2, axis=0)
    peaks = _narrow_peaks(power, passband, int(windows.any(axis=1).sum()))
    if not len(peaks):
        return windows, tonal
    fine = np.sum(np.abs(fft.rfft(windows, FINE_STEPS * samples)) ** 2, axis=0)
    near = FINE_STEPS * peaks[:, None] + np.arange(-FINE_STEPS // 2, FINE_STEPS // 2 + 1)
    cycles = near[np.arange(len(near)), fine[near].argmax(1)] / FINE_STEPS
    time = np.arange(samples) / samples
    drifts = taper(time)[:, None] * np.vander(time - 0.5, DRIFT_DEGREE + 1)
    waves = np.exp(2j * np.pi * np.outer(time, cycles))[:, :, None] * drifts[:, None]
    basis = linalg.orth(waves.reshape(samples, -1).view(float))
    cleared = windows - windows @ basis @ basis.T
    rms = cleared.std(axis=1, keepdims=True)
    tonal[np.abs(np.arange(len(tonal))[:, None] - cycles).min(1) <= CLEARED_BINS] = True
    return cleared / np.where(rms > 0, rms, 1), tonal


def _narrow_peaks(power: Array, passband: Array, count: int) -> Array:
    """Their bins, in the summed `power` of `count` windows."""
    heard, reach = np.flatnonzero(passband > 0.1), max(SHOULDERS)
    if not count or len(heard) <= 2 * reach:
        return heard[:0]
    power = power[heard] / passband[heard] ** 2
    padded = np.pad(power, reach, "reflect")
    sides = [
        np.mean([padded[reach + side * step :][: len(power)] for step in SHOULDERS], axis=0)
        for side in (-1, 1)
    ]
    by_chance = fdtri(2 * count, 2 * count * len(SHOULDERS), 1 - FALSE_ALARM)
    is_high = power > max(PROMINENCE, by_chance) * np.maximum(*sides)
    return heard[is_high & (power == ndimage.maximum_filter1d(power, 3))]
