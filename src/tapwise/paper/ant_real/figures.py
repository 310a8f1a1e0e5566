"""Figures of experiment 5."""

from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from tapwise.paper.ant_real.names import CONTRASTS, ESTIMATORS
from tapwise.present import style
from tapwise.present.style import TRUTH, band, legend_below, new_figure, plain_log_axis

LOOKS: dict[str, dict[str, Any]] = {
    "mir": {"color": style.BLUE, "marker": "o"},
    "mir_evened": {"color": style.GREEN, "marker": "d"},
    "ccf": {"color": style.RED, "marker": "s"},
    "ccf_symmetric": {"color": style.ORANGE, "marker": "^", "linestyle": "--"},
}


def errors(summary: xr.Dataset) -> Figure:
    figure = new_figure(6.4, "Target-curve error on real noise")
    grid = figure.subplot_mosaic([["all", "all"], ["ccf", "ccf_symmetric"]], height_ratios=[1.3, 1])
    grid["ccf_symmetric"].sharey(grid["ccf"])
    for estimator, name in ESTIMATORS.items():
        values = summary.target_error.sel(estimator=estimator)
        grid["all"].plot(summary.windows, values, label=name, **LOOKS[estimator])
    grid["all"].set(ylabel="Mean misfit along the reference")
    for first, second in CONTRASTS:
        found, axes = summary.sel(contrast=f"{first} - {second}"), grid[second]
        gap, half_width = found.target_error_gap, found.target_error_gap_margin
        axes.plot(summary.windows, gap, **LOOKS[first])
        band(axes, summary.windows, (gap - half_width, gap + half_width), LOOKS[first]["color"])
        axes.axhline(0, color=style.BLACK, linewidth=0.8)
        axes.set(title=f"MIR minus {ESTIMATORS[second]}")
    grid["ccf"].set(ylabel="Difference, with 95% interval")
    for axes in grid.values():
        axes.set(xscale="log", xlabel="Windows")
        plain_log_axis(axes.xaxis)
    legend_below(figure, 2)
    return figure


def velocity(summary: xr.Dataset) -> Figure:
    figure = new_figure(5.6, "Phase velocity from real noise, with 95% intervals")
    grid = figure.subplots(2, 2, sharex=True, sharey=True)
    for axes, (estimator, name) in zip(grid.flat, ESTIMATORS.items(), strict=True):
        found, colour = summary.sel(estimator=estimator), LOOKS[estimator]["color"]
        style.mean_with_band(
            axes, summary.frequency, found.velocity, found.velocity_margin, "", color=colour
        )
        axes.plot(summary.frequency, summary.true_velocity, **TRUTH | {"label": "reference curve"})
        axes.set(title=name)
    for left, bottom in zip(grid[:, 0], grid[1], strict=True):
        left.set(ylabel="Phase velocity (m/s)")
        bottom.set(xlabel="Frequency (Hz)")
    legend_below(figure)
    return figure
