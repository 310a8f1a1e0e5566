"""Figures of experiment 3."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from tapwise.present import style
from tapwise.present.style import TRUTH, legend_below, mean_with_band, new_figure, signed_image

NAMES = {
    "paper": "the paper's network",
    "amortized": "our network",
    "printed": "ours, objective as printed",
    "sampled": "ours, sampled loss",
    "unsquared": "ours, unsquared norm",
    "gp": "global GP",
    "static": "static filter",
    "rls": "recursive least squares",
}


def data(problem: xr.Dataset) -> Figure:
    figure = new_figure(7.6, "Data of the time-varying experiment")
    parts = figure.subfigures(3, height_ratios=[1, 2.2, 1.1], squeeze=False).flat
    top, bottom = parts[0].subplots(), parts[2].subplots()
    top.plot(problem.time, problem.u, linewidth=1)
    top.set(title="Input", ylabel="f[n]")
    _true_response(parts[1], problem.h_true).set(title="True impulse response")
    bottom.plot(problem.time, problem.y, color=style.ORANGE, linewidth=1)
    bottom.set(title="Observed output", xlabel="Time (samples)", ylabel="y[n]")
    return figure


def components(problem: xr.Dataset) -> Figure:
    figure = new_figure(3.6, "The three filters, and how they are mixed")
    left, right = figure.subplots(1, 2)
    for number, line in zip(problem.component.values, ("-", "--", ":"), strict=True):
        component = problem.sel(component=number)
        left.plot(problem.lag, component.filters, line, marker="o", label=f"filter {number}")
        right.plot(problem.time, component["weights"], line)
    left.set(xlabel="Lag (samples)", ylabel="h[k]")
    left.xaxis.set_major_locator(MaxNLocator(integer=True))
    right.set(xlabel="Time (samples)", ylabel="Weight", ylim=(0, 1))
    legend_below(figure)
    return figure


def truth(problem: xr.Dataset) -> Figure:
    figure = new_figure(4.0, "The true time-varying response")
    _true_response(figure, problem.h_true)
    return figure


def window(network: xr.Dataset) -> Figure:
    shown = network[["window_mean", "window_std", "window_true"]].rename(window_time="time")
    title = f"One window of {_named(network)}"
    return _estimate(title, shown.window_mean, shown.window_std, shown.window_true)


def stitched(network: xr.Dataset) -> Figure:
    title = f"Stitched windows of {_named(network)}"
    return _estimate(title, network.h_mean, network.h_std, network.h_true)


def comparison(summary: xr.Dataset) -> Figure:
    figure = new_figure(7.2, "Estimators of the time-varying response")
    shown = [name for name in ("paper", "amortized", "gp") if name in summary.estimator]
    upper, lower = figure.subfigures(2, height_ratios=[1.9, 1], squeeze=False).flat
    grid = upper.subplots(2, len(shown), sharex=True, sharey="row", squeeze=False)
    for row, lag in zip(grid, _most_varying(summary.h_true)[:2], strict=True):
        for axes, name in zip(row, shown, strict=True):
            estimate = summary.sel(estimator=name, lag=lag)
            mean_with_band(
                axes, summary.time, estimate.h_mean, 2 * estimate.h_std, "estimate", "± 2 std"
            )
            axes.plot(summary.time, estimate.h_true, **TRUTH)
        row[0].set(ylabel=f"Tap at lag {lag}")
    for top, bottom, name in zip(*grid, shown, strict=True):
        top.set(title=NAMES[name])
        bottom.set(xlabel="Time (samples)")
    axes = lower.subplots()
    ranked = summary.rmse.sortby(summary.rmse, ascending=False)
    bars = axes.barh([NAMES[name] for name in ranked.estimator.values], ranked, color=style.GREY)
    axes.bar_label(bars, fmt="%.3f", padding=3)
    axes.set(xlabel="Tap RMSE")
    axes.margins(x=0.08)
    legend_below(figure)
    return figure


def _named(network: xr.Dataset) -> str:
    name = network.attrs["shown_network"]
    remark = "" if name == "paper" else ", in place of the paper's"
    return f"{NAMES[name]} ({network.attrs['label']}){remark}"


def _true_response(part: Any, h: xr.DataArray) -> Any:
    """In three dimensions and as a heat map. Returns the map's axes."""
    left, right = part.subfigures(1, 2, width_ratios=[1.3, 1])
    _tap_lines(left.add_subplot(projection="3d"), h)
    axes = right.subplots()
    right.colorbar(_heat_map(axes, h, h), ax=axes, label="h[n, k]")
    return axes


def _estimate(title: str, mean: xr.DataArray, std: xr.DataArray, true: xr.DataArray) -> Figure:
    figure = new_figure(7.0, title)
    upper, lower = figure.subfigures(2, height_ratios=[1.15, 1], squeeze=False).flat
    left, right = upper.subfigures(1, 2, width_ratios=[1.3, 1])
    _tap_lines(left.add_subplot(projection="3d"), mean, true)
    maps = right.subplots(2, sharex=True)
    for axes, values, name in zip(maps, (true, mean), ("Truth", "Estimate"), strict=True):
        image = _heat_map(axes, values, true)
        axes.set(title=name)
    maps[0].set(xlabel="")
    right.colorbar(image, ax=maps, label="h[n, k]")
    grid = lower.subplots(2, 2, sharex=True)
    for axes, lag in zip(grid.flat, _most_varying(true), strict=False):
        mean_with_band(
            axes, mean.time, mean.sel(lag=lag), 2 * std.sel(lag=lag), "estimate", "± 2 std"
        )
        axes.plot(true.time, true.sel(lag=lag), **TRUTH)
        axes.set(ylabel=f"Tap at lag {lag}")
        axes.margins(y=0.25)
    for axes in grid[1]:
        axes.set(xlabel="Time (samples)")
    legend_below(figure)
    return figure


def _most_varying(h: xr.DataArray) -> list[int]:
    """Lags to show. The filters are symmetric, so the first half stands for the second."""
    first_half = h.isel(lag=slice(max(2, len(h.lag) // 2)))
    return first_half.lag.values[np.argsort(-first_half.std("time").values)].tolist()


def _heat_map(axes: Any, h: xr.DataArray, scale: xr.DataArray) -> Any:
    axes.set(xlabel="Time (samples)", ylabel="Lag (samples)")
    axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    return signed_image(axes, h.time, h.lag, h.T, float(abs(scale).max()))


def _tap_lines(axes: Any, h: xr.DataArray, true: xr.DataArray | None = None) -> None:
    """Each tap as a line along time, over the `true` one."""
    for lag in h.lag.values:
        place = np.full(len(h.time), lag)
        if true is not None:
            axes.plot(place, h.time, true.sel(lag=lag), **TRUTH | {"linewidth": 0.7})
        axes.plot(place, h.time, h.sel(lag=lag), color=style.BLUE, linewidth=0.9)
    axes.set(xlabel="Lag (samples)", ylabel="Time (samples)", zlabel="h[n, k]")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(4, integer=True))
    axes.zaxis.set_major_locator(MaxNLocator(4))
    axes.tick_params(labelsize=8, pad=0)
    axes.view_init(24, -42)
    axes.set_box_aspect((1.2, 1.2, 0.8), zoom=0.9)
