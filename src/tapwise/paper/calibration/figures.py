"""Figures of the calibration study."""

from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from tapwise.present.style import BLUE, GREEN, RED, TRUTH, legend_below, new_figure, plain_log_axis

ESTIMATORS: dict[str, dict[str, Any]] = {
    "paper": {"label": "paper's KL weight (pairs + 1)", "color": RED, "marker": "s"},
    "elbo": {"label": "ELBO (KL weight 1)", "color": GREEN, "marker": "^", "markersize": 7},
    "exact": {"label": "exact posterior", "color": BLUE, "marker": "o"},
}


def coverage(summary: xr.Dataset) -> Figure:
    figure = new_figure(3.6, "How often the intervals hold the true tap")
    for axes, level in _panels(figure, summary, 100 * summary.coverage, "Coverage (%)"):
        axes.axhline(100 * level, **TRUTH | {"label": "nominal"})
    legend_below(figure)
    return figure


def width(summary: xr.Dataset) -> Figure:
    figure = new_figure(3.6, "Width of the intervals as pairs are added")
    for axes, _ in _panels(figure, summary, summary.width, "Mean width"):
        axes.set_yscale("log")
        plain_log_axis(axes.yaxis)
    legend_below(figure)
    return figure


def _panels(
    figure: Figure, summary: xr.Dataset, values: xr.DataArray, label: str
) -> list[tuple[Any, float]]:
    row = figure.subplots(1, len(summary.level), sharey=True, squeeze=False)[0]
    panels = list(zip(row, summary.level.values, strict=True))
    for axes, level in panels:
        for estimator, look in ESTIMATORS.items():
            axes.plot(summary.pairs, values.sel(estimator=estimator, level=level), **look)
        axes.set(title=f"{level:.0%} intervals", xlabel="Observation pairs", xscale="log")
        plain_log_axis(axes.xaxis)
    row[0].set(ylabel=label)
    return panels
