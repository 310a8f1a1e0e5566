"""The panels for a room's response, whose taps are too many to draw one by one."""

import numpy as np
import xarray as xr
from matplotlib.figure import SubFigure

from tapwise.core.constants import BAND_Z
from tapwise.core.numerics.arrays import Array
from tapwise.core.results.quantities import FrequencyResponse
from tapwise.lti.result.posterior import with_every_axis
from tapwise.present.labels import Labels
from tapwise.present.style import COLOURS, band, legend_above, mean_with_band, plain_log_axis
from tapwise.present.units import frequency_unit, gain_unit, time_unit

TAPS_BEFORE, TAPS_AFTER = 30, 170
LEVEL_RANGE, MAGNITUDE_RANGE = 20.0, 70.0  # dB below the bands, and below the peak
POINTS, OCTAVES = 500, 1 / 6


def draw_room(
    part: SubFigure, result: xr.Dataset, labels: Labels, response: FrequencyResponse
) -> None:
    panels = part.subplot_mosaic([["level", "level"], ["early", "magnitude"]])
    level, early, magnitude = panels.values()
    posterior = with_every_axis(result)
    interval, unit = time_unit(result, np.abs(posterior.lags).max())
    mean, half_width = posterior.mean, BAND_Z * posterior.std
    onsets = np.nan_to_num(posterior.delay - posterior.lags[0], nan=np.abs(mean).argmax(2))
    shown = slice(max(int(onsets.min()) - TAPS_BEFORE, 0), int(onsets.min()) + TAPS_AFTER)
    for (at, label), colour in zip(labels.items(), COLOURS, strict=False):
        middles, taps = levels(mean[at])
        times = interval * (posterior.lags[0] + middles)
        level.plot(times, taps, color=colour, linewidth=1.0, label=label)
        level.plot(times, levels(half_width[at])[1], ":", color=colour)
        lags = interval * posterior.lags[shown]
        mean_with_band(early, lags, mean[at][shown], half_width[at][shown], label, color=colour)
        index, smoothed = octave_levels(response.frequency, np.abs(response.mean[at]))
        bounds = [octave_levels(response.frequency, b)[1] for b in response.magnitude_band[:, *at]]
        magnitude.plot(response.frequency[index], smoothed, color=colour)
        band(magnitude, response.frequency[index], bounds, colour)

    level.plot([], [], ":", color="grey", label="half-width of the band")
    level.set(title="Level of the taps", xlabel=f"Lag ({unit})", ylabel="dB")
    level.set_ylim(bottom=np.nanmin(levels(half_width[0, 0])[1]) - LEVEL_RANGE)
    early.set(title="Onset", xlabel=f"Lag ({unit})", ylabel=gain_unit(result) or "Output / input")
    early.locator_params(axis="x", nbins=4)
    early.ticklabel_format(axis="x", useOffset=False)
    per = frequency_unit(result)[1]
    magnitude.set(
        title="Magnitude, over 1/6 octave", xlabel=f"Frequency ({per})", ylabel="dB", xscale="log"
    )
    magnitude.set_xlim(*response.frequency[[0, -1]])
    legend_above(level)
    bottom, top = magnitude.get_ylim()
    magnitude.set_ylim(bottom=max(bottom, top - MAGNITUDE_RANGE))
    plain_log_axis(magnitude.xaxis)


def levels(values: Array) -> tuple[Array, Array]:
    """The middles of up to `POINTS` even blocks, and the mean square in each, in dB."""
    edges = np.unique(np.linspace(0, len(values), POINTS + 1).astype(int))
    return (edges[:-1] + edges[1:] - 1) / 2, _mean_levels(values, edges[:-1], edges[1:])


def octave_levels(frequency: Array, magnitude: Array) -> tuple[Array, Array]:
    """At rising, positive frequencies: some indices, and the mean square about each, in dB."""
    wanted = np.geomspace(frequency[0], frequency[-1], POINTS)
    middles = np.unique(np.searchsorted(frequency, wanted).clip(max=len(frequency) - 1))
    starts = np.searchsorted(frequency, frequency[middles] * 2 ** (-OCTAVES / 2))
    stops = np.searchsorted(frequency, frequency[middles] * 2 ** (OCTAVES / 2), "right")
    return middles, _mean_levels(magnitude, starts, stops)


def _mean_levels(values: Array, starts: Array, stops: Array) -> Array:
    squares = np.array([np.mean(values[span] ** 2) for span in map(slice, starts, stops)])
    return 10 * np.log10(np.where(squares > 0, squares, np.nan))
