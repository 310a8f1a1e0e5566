"""Figures of experiment 2."""

from typing import Any

import xarray as xr
from matplotlib import patheffects
from matplotlib.figure import Figure

from tapwise.paper.ant.names import PRECISION
from tapwise.present import style
from tapwise.present.style import TRUTH, band, legend_below, mean_with_band, new_figure

ESTIMATORS: dict[str, dict[str, Any]] = {
    "mir": {"label": "MIR", "color": style.BLUE, "marker": "o"},
    "ccf": {"label": "CCF", "color": style.RED, "marker": "s"},
    "exact": {
        "label": "exact posterior (ours)",
        "color": style.SKY,
        "marker": "x",
        "linestyle": ":",
    },
    "ccf_symmetric": {
        "label": "CCF, halves averaged (ours)",
        "color": style.ORANGE,
        "marker": "^",
        "linestyle": "--",
    },
}


def example_pair(shard: xr.Dataset) -> Figure:
    figure = new_figure(4.0, "One simulated pair")
    for axes, trace in zip(
        figure.subplots(2, sharex=True, sharey=True), shard.trace[0], strict=True
    ):
        axes.plot(shard.time, trace, linewidth=0.6)
        axes.set(title=f"Receiver at {float(trace.receiver):,.0f} m", ylabel="Amplitude")
    axes.set(xlabel="Time (s)")
    return figure


def error_sweep(*sweeps: xr.Dataset, quantization: str) -> Figure:
    """`sweeps` are those of the `ESTIMATORS`, in that order."""
    figure = new_figure(4.0, f"Target-curve error, {PRECISION[quantization]}")
    axes = figure.subplots()
    errors = xr.concat([sweep.target_error for sweep in sweeps], "estimator")
    _sweep(axes, errors.assign_coords(estimator=list(ESTIMATORS)))
    axes.set(ylabel="Mean misfit along the true curve")
    legend_below(figure)
    return figure


def response(fit: xr.Dataset, estimator: str) -> Figure:
    look = ESTIMATORS[estimator]
    figure = new_figure(5.0, f"{look['label']} response from {int(fit.pairs):,} pairs")
    top, bottom = figure.subplots(2, sharex=True)
    if "scatter" in fit:
        spread, label = fit.scatter, "± 1 std across pairs"
    else:
        spread, label = fit.h_std, "± 1 posterior std"
    mean_with_band(top, fit.lag_time, fit.h_mean, spread, "mean", label, look["color"])
    top.set(ylabel="Response")
    bottom.plot(fit.lag_time, fit.h_mean, color=look["color"])
    bottom.set(title="The mean alone", xlabel="Lag (s)", ylabel="Response")
    legend_below(figure)
    return figure


def misfit(maps: xr.Dataset, estimator: str) -> Figure:
    shown, look = maps.isel(pairs=0), ESTIMATORS[estimator]
    figure = new_figure(6.0, f"{look['label']} velocity misfit from {int(shown.pairs):,} pairs")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[2.4, 1])
    top.grid(False)
    image = top.pcolormesh(
        shown.frequency, shown.velocity, shown.misfit, cmap="Greys", vmin=0, vmax=2, rasterized=True
    )
    outline = [patheffects.withStroke(linewidth=3.5, foreground="white")]
    top.plot(
        shown.frequency,
        shown.true_velocity,
        color=style.GREEN,
        path_effects=outline,
        label="true velocity",
    )
    top.set(ylabel="Phase velocity (m/s)")
    figure.colorbar(image, ax=top, label="Misfit")
    bottom.plot(
        shown.frequency,
        shown.target_misfit,
        color=look["color"],
        label="misfit at the true velocity",
    )
    band(bottom, shown.frequency, shown.target_misfit_band, look["color"], "2.5–97.5% of draws")
    bottom.set(xlabel="Frequency (Hz)", ylabel="Misfit", ylim=(0, 2))
    legend_below(figure)
    return figure


def dispersion(summary: xr.Dataset) -> Figure:
    pairs = int(summary.attrs["shown_pairs"])
    shown = summary.sel(quantization="none", pairs=pairs)
    figure = new_figure(5.6, f"Phase velocity by a smooth J0 fit, from {pairs:,} pairs")
    for axes, unit in zip(figure.subplots(2, sharex=True), (1, shown.true_velocity), strict=True):
        for estimator in ("mir", "ccf"):
            curve, look = shown.sel(estimator=estimator), ESTIMATORS[estimator]
            label = f"{look['label']}, 95% band"
            axes.plot(shown.frequency, curve.velocity / unit, color=look["color"], label=label)
            band(
                axes,
                shown.frequency,
                (curve.velocity_lower / unit, curve.velocity_upper / unit),
                look["color"],
            )
        axes.plot(
            shown.frequency,
            shown.limit_velocity / unit,
            ":",
            color=style.GREEN,
            linewidth=2,
            label="limit of endless pairs",
        )
        axes.plot(shown.frequency, shown.true_velocity / unit, **TRUTH)
    figure.axes[0].set(ylabel="Phase velocity (m/s)")
    axes.set(xlabel="Frequency (Hz)", ylabel="Ratio to the truth")
    legend_below(figure)
    return figure


def velocity_error(summary: xr.Dataset) -> Figure:
    figure = new_figure(4.0, "Velocity error of the smooth J0 fit")
    for axes, quantization in zip(figure.subplots(1, 2, sharey=True), PRECISION, strict=True):
        _sweep(axes, summary.velocity_error.sel(quantization=quantization))
        axes.axhline(float(summary.limit_error), **TRUTH | {"label": "limit of endless pairs"})
        axes.set(title=PRECISION[quantization].capitalize())
    figure.axes[0].set(ylabel="Mean absolute error (%)", ylim=(0, None))
    legend_below(figure, 3)
    return figure


def _sweep(axes: Any, values: xr.DataArray) -> None:
    for estimator, look in ESTIMATORS.items():
        axes.plot(values.pairs, values.sel(estimator=estimator), **look)
    axes.set(xlabel="Receiver pairs")
