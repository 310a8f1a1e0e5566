"""The panels for a long response, whose taps are too many to draw one by one."""

from typing import Any

import numpy as np
import xarray as xr

from tapwise.core.constants import BAND_Z
from tapwise.lti.result.posterior import Posterior
from tapwise.present.fit_rows import time_unit
from tapwise.present.smoothing import levels, octave_levels
from tapwise.present.style import COLOURS, band, mean_with_band, plain_log_axis

TAPS_BEFORE, TAPS_AFTER = 30, 170
LEVEL_RANGE, MAGNITUDE_RANGE = 20.0, 70.0  # dB below the bands, and below the peak


def long_responses(
    result: xr.Dataset, labels: dict[tuple[int, int], str], level: Any, early: Any, magnitude: Any
) -> None:
    posterior = Posterior(result.assign_attrs(input_is_vector=0, output_is_vector=0))
    (interval, unit), response = time_unit(result), posterior.frequency_response()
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
        index, smoothed = octave_levels(np.abs(response.mean[at]))
        bounds = [octave_levels(bound)[1] for bound in response.magnitude_band[:, *at]]
        magnitude.plot(response.frequency[index], smoothed, color=colour)
        band(magnitude, response.frequency[index], bounds, colour)

    level.plot([], [], ":", color="grey", label="half-width of the band")
    level.set(title="Level of the taps", xlabel=f"Lag ({unit})", ylabel="dB")
    level.set_ylim(bottom=np.nanmin(levels(half_width[0, 0])[1]) - LEVEL_RANGE)
    early.set(title="Onset", xlabel=f"Lag ({unit})", ylabel="Output / input")
    early.locator_params(axis="x", nbins=4)
    early.ticklabel_format(axis="x", useOffset=False)
    per = "Hz" if "sample_rate" in result.attrs else "cycles per sample"
    magnitude.set(
        title="Magnitude, over 1/6 octave", xlabel=f"Frequency ({per})", ylabel="dB", xscale="log"
    )
    bottom, top = magnitude.get_ylim()
    magnitude.set_ylim(bottom=max(bottom, top - MAGNITUDE_RANGE))
    plain_log_axis(magnitude.xaxis)
