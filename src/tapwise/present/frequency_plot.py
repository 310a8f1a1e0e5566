"""The panels that show a frequency response as it is, without smoothing."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import SubFigure
from scipy.signal import find_peaks

from tapwise.core.numerics.arrays import Array
from tapwise.core.results.quantities import FrequencyResponse, part_of
from tapwise.lti.result.covariance import covariance_of, excited_band
from tapwise.lti.result.posterior import with_every_axis
from tapwise.present import style
from tapwise.present.fit_rows import LIGHT_DAMPING, resonances
from tapwise.present.labels import Labels
from tapwise.present.units import frequency_unit, gain_unit

MAGNITUDE_RANGE, MARGIN = 100.0, 6.0  # dB
# A structure has separate modes. A room has thousands, which overlap.
MOST_PEAKS = 60
STRONG_RANGE, PEAK_HEIGHT, CLEAR_BAND = 30.0, 10.0, 3.0  # dB
MOST_MARKED, MARK_ROOM, MARK_WIDTH = 10, 12.0, 0.015  # peaks, dB, and a share of the axis
WIDE_RANGE = 6  # the top of the band over the lowest peak


def spectrum_of(result: xr.Dataset) -> FrequencyResponse:
    """With `frequency` in the unit of `frequency_unit`; for real taps, over the excited band."""
    posterior = with_every_axis(result)
    response = posterior.frequency_response(
        draws=int(np.clip(2**22 // posterior.mean.size, 40, 500))
    )
    cycles = response.frequency / result.attrs.get("sample_rate", 1.0)
    low, high = (-0.5, 0.5) if np.iscomplexobj(posterior.mean) else excited_band(result)
    first = min(int(np.searchsorted(cycles, low)), len(cycles) - 2)
    shown = slice(first, max(int(np.searchsorted(cycles, high, "right")), first + 2))
    frequency = cycles[shown] * frequency_unit(result)[0]
    return replace(part_of(response, shown), frequency=frequency)


def is_vibration_test(result: xr.Dataset, response: FrequencyResponse) -> bool:
    """Whether the response is that of a structure: it rings, in modes that can be told apart."""
    if np.iscomplexobj(result.h_mean):
        return False
    outputs = (result.isel(output=index) for index in range(result.sizes["output"]))
    if any(len(resonances(output, LIGHT_DAMPING)) for output in outputs):
        return True
    if not (covariance_of(result).is_long or result.get("input_is_hit", False)):
        return False
    level = _decibels(np.abs(response.mean[0, 0]))
    peaks, _ = find_peaks(level, level.max() - STRONG_RANGE, prominence=PEAK_HEIGHT)
    return len(_clear_peaks(response, (0, 0))) > 0 and len(peaks) <= MOST_PEAKS


def _clear_peaks(response: FrequencyResponse, at: tuple[int, int]) -> Array:
    """Rows of frequency and dB, highest first."""
    level = _decibels(np.abs(response.mean[at]))
    lower, upper = _decibels(response.magnitude_band[:, *at])
    peaks, _ = find_peaks(level, prominence=PEAK_HEIGHT)
    peaks = peaks[(upper - lower)[peaks] < CLEAR_BAND]
    peaks = peaks[np.argsort(-level[peaks])]
    return np.column_stack([response.frequency[peaks], level[peaks]])


def draw_vibration(
    part: SubFigure, result: xr.Dataset, labels: Labels, response: FrequencyResponse
) -> None:
    """Draw magnitude, wrapped phase and coherence, as a modal analyser does."""
    heights = [3, 1.3, 1.1] if "coherence" in result else [3, 1.3]
    panels = part.subplots(len(heights), sharex=True, height_ratios=heights)
    draw_bode(panels[0], panels[1], result, labels, response, wrapped=True)
    panels[0].set(title="Frequency response")
    scale, unit = frequency_unit(result)
    if "coherence" in result:
        colours = {
            output: colour for (output, _), colour in zip(labels, style.COLOURS, strict=False)
        }
        for output, colour in colours.items():
            frequency, coherence = scale * result.record_frequency, result.coherence[:, output]
            panels[2].plot(frequency, coherence, color=colour, linewidth=0.8)
        panels[2].set(title="Coherence: the share of the output that is explained", ylim=(0, 1.05))
    panels[-1].set(xlabel=f"Frequency ({unit})")
    _mark_peaks(panels[0], response, next(iter(labels)))
    if len(labels) > 1:
        style.legend_above(panels[0])


def _mark_peaks(axes: Any, response: FrequencyResponse, at: tuple[int, int]) -> None:
    """With their frequencies, on an axis that keeps them apart."""
    (low, high), peaks = response.frequency[[0, -1]], _clear_peaks(response, at)[:MOST_MARKED]
    places = peaks[:, 0] / (high - low)
    # A linear axis would squeeze the lowest modes together.
    if len(peaks) and WIDE_RANGE * peaks[:, 0].min() < high:
        low = max(low, peaks[:, 0].min() / 2)
        places = np.log(peaks[:, 0]) / np.log(high / low)
        axes.set_xscale("log")
    axes.set(xlim=(low, high), ylim=np.add(axes.get_ylim(), [0, MARK_ROOM]))
    if axes.get_xscale() == "log":
        style.plain_log_axis(axes.xaxis)
    is_hidden = np.tril(np.abs(places[:, None] - places) < MARK_WIDTH, -1).any(1)
    above = {"xytext": (0, 3), "textcoords": "offset points", "rotation": 90, "ha": "center"}
    for frequency, level in peaks[~is_hidden]:
        axes.annotate(f"{frequency:.4g}", (frequency, level), fontsize=7, **above)


def draw_bode(
    magnitude: Any,
    phase: Any,
    result: xr.Dataset,
    labels: Labels,
    response: FrequencyResponse,
    *,
    wrapped: bool = False,
) -> None:
    frequency, width = response.frequency, 0.9 if wrapped else None
    for (at, label), colour in zip(labels.items(), style.COLOURS, strict=False):
        level = _decibels(np.abs(response.mean[at]))
        magnitude.plot(frequency, level, color=colour, linewidth=width, label=label)
        style.band(magnitude, frequency, _decibels(response.magnitude_band[:, *at]), colour)
        angle, bounds = np.degrees(response.phase[at]), np.degrees(response.phase_band[:, *at])
        # An unwrapped phase ends where its band is too wide for whole turns to be counted.
        is_known = np.ptp(bounds, axis=0) < 180
        turns = np.round(angle / 360) if wrapped else np.round(angle[is_known.argmax()] / 360)
        shown = np.where(is_known | wrapped, 0, np.nan) - 360 * turns
        if not wrapped:
            shown[~np.logical_and.accumulate(is_known | (np.cumsum(is_known) == 0))] = np.nan
        shown[1:][np.diff(turns + 0 * angle) != 0] = np.nan  # no line across a wrap
        phase.plot(frequency, angle + shown, color=colour, linewidth=width)
        style.band(phase, frequency, bounds + shown, colour)
    inputs, outputs = (sorted({at[side] for at in labels}) for side in (1, 0))
    unit = gain_unit(result.isel(input=inputs, output=outputs))
    magnitude.set(title="Magnitude", ylabel=f"dB re 1 {unit}" if "/" in unit else "dB")
    levels = _decibels(np.abs([response.mean[at] for at in labels]))
    top = levels.max() + MARGIN
    magnitude.set_ylim(max(levels.min() - MARGIN, top - MAGNITUDE_RANGE), top)
    phase.set(title="Phase", ylabel="Degrees")
    if wrapped:
        phase.set(ylim=(-200, 200), yticks=[-180, 0, 180])


def _decibels(magnitude: Array) -> Array:
    return 20 * np.log10(magnitude.clip(min=1e-300))
