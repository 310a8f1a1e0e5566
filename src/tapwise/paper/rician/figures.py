"""The figures of experiment 4."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from tapwise.core.constants import BAND_Z
from tapwise.present import style
from tapwise.present.style import band, legend_below, new_figure, plain_log_axis

MODELS = {"law": "The learned law", "constant_noise": "A fixed response in constant noise"}
MOST_PAIRS_NAMED = 10


def law(summary: xr.Dataset) -> Figure:
    figure = new_figure(5.6)
    panels = figure.subplot_mosaic([["mean", "doppler"], ["covariance", "covariance"]])
    mean, doppler, covariance = panels["mean"], panels["doppler"], panels["covariance"]
    learned: Any = {
        "fmt": "o",
        "color": style.BLUE,
        "capsize": 3,
        "label": "learned, with 95% band",
    }
    truth: Any = {"color": style.BLACK, "marker": "_", "markersize": 16, "linestyle": "none"}
    mean.errorbar(summary.lag, summary.h_mean, BAND_Z * summary.h_std, **learned)
    mean.plot(summary.lag, summary.h_true, **truth)
    mean.set(title="Mean response", xlabel="Lag (samples)", ylabel="Tap")
    mean.locator_params(axis="x", integer=True)

    doppler.plot(summary.frequency, summary.doppler)
    band(doppler, summary.frequency, summary.doppler_band)
    doppler.plot(summary.frequency, summary.doppler_true, **style.TRUTH)
    doppler.set(title="Doppler spectrum", xlabel="Cycles per sample", ylabel="Power density")
    doppler.set(xscale="log", yscale="log")
    plain_log_axis(doppler.xaxis)
    plain_log_axis(doppler.yaxis)

    pairs = np.triu_indices(summary.sizes["lag"])
    values, std, true = (
        summary[f"covariance{ending}"].values[pairs] for ending in ("", "_std", "_true")
    )
    covariance.errorbar(range(len(values)), values, BAND_Z * std, **learned)
    covariance.plot(true, **truth)
    named = range(0, len(values), -(-len(values) // MOST_PAIRS_NAMED))
    covariance.set_xticks(named, [f"{pairs[0][k]}, {pairs[1][k]}" for k in named])
    title = f"Covariance of the fluctuation: {float(summary.covariance_error):.1%} off"
    covariance.set(title=title, xlabel="Pair of lags", ylabel="Covariance")
    legend_below(figure)
    return figure


def bands(summary: xr.Dataset) -> Figure:
    figure = new_figure(5.0)
    panels = figure.subplots(2, sharex=True, sharey=True)
    for axes, (model, name) in zip(panels, MODELS.items(), strict=True):
        prediction = summary.sel(model=model)
        half_width, (loud, quiet) = BAND_Z * prediction.predicted_std, prediction.coverage.values
        band(axes, prediction.time, (-half_width, half_width), label="95% band")
        outside = abs(prediction.error) > half_width
        for where, colour, label in (
            (~outside, style.BLACK, "inside"),
            (outside, style.RED, "outside"),
        ):
            axes.plot(
                prediction.time,
                prediction.error.where(where),
                ".",
                color=colour,
                markersize=3,
                label=label,
            )
        title = f"{name} holds {loud:.1%} of loud samples and {quiet:.1%} of quiet ones"
        axes.set(title=title, ylabel="Output less its prediction")
    panels[-1].set(xlabel="Time in a fresh run (samples)")
    legend_below(figure)
    return figure
