"""A sweep's runs as one dataset, one table and one figure."""

from collections.abc import Callable, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from tapwise.core.results.stored_form import quantity
from tapwise.io.saved.export import as_text
from tapwise.present.style import COLOURS, legend_below, new_figure, plain_log_axis

Scores = dict[str, xr.DataArray]  # by their names in words
LINES = tuple(zip(("-", "--", ":", "-."), "os^d", strict=True))
MOST_TICKS = 6  # so few values are each marked
LOG_SPAN = 8  # positive values that span more than this factor get a logarithmic axis


def joined(runs: Sequence[xr.Dataset], values: Sequence[Any], seeds: Sequence[int]) -> xr.Dataset:
    """The `runs` along `value`, and along `seed` if each value has several.

    An axis that the setting changes gets the labels of all runs, with NaN where a run has none.
    """
    distinct = list(dict.fromkeys(values))
    count = len(runs) // len(distinct)
    if count > 1:
        runs = [
            _stacked(runs[first : first + count], "seed", seeds[:count])
            for first in range(0, len(runs), count)
        ]
    return _stacked(runs, "value", distinct).drop_attrs(deep=False)


def _stacked(runs: Sequence[xr.Dataset], axis: str, labels: Sequence[Any]) -> xr.Dataset:
    # An axis without labels could not be padded.
    indexed = [
        run.assign_coords(
            {
                name: (name, np.arange(size), {"units": "1", "long_name": f"index of the {name}"})
                for name, size in run.sizes.items()
                if name not in run.coords
            }
        )
        for run in runs
    ]
    missing = {name: "" for name, each in runs[0].variables.items() if each.dtype.kind in "OU"}
    options: dict[str, Any] = {"data_vars": "all", "coords": "different", "compat": "equals"}
    stack = xr.concat(indexed, axis, join="outer", fill_value=missing, **options)
    return stack.assign_coords({axis: quantity(axis, list(labels))})


def scored(
    runs: Sequence[xr.Dataset],
    values: Sequence[Any],
    seeds: Sequence[int],
    scores: Callable[[xr.Dataset], Scores],
) -> xr.Dataset:
    """The same for the runs' `scores`."""
    return joined([xr.Dataset(scores(run)).reset_coords(drop=True) for run in runs], values, seeds)


def table(scores: xr.Dataset, setting: str) -> bytes:
    """A row for each value, seed and label, and a column for each score."""
    order = sorted(scores.dims, key=lambda name: (name != "value", name != "seed"))
    rows = scores.to_dataframe(order).dropna(how="all").reset_index()
    if not pd.api.types.is_numeric_dtype(rows["value"]):
        rows["value"] = rows["value"].map(as_text)
    return rows.rename(columns={"value": setting}).to_csv(index=False, float_format="%.6g").encode()


def figure(scores: xr.Dataset, setting: str, title: str) -> Figure:
    """A row for each score, whose axes pick the colour, the kind of line and the panel."""
    axes_of = {name: _label_axes(score) for name, score in scores.items()}
    columns = max(scores.sizes[axes[2]] if len(axes) > 2 else 1 for axes in axes_of.values())
    seeds = f" (mean and range of {scores.sizes['seed']} seeds)" if "seed" in scores.dims else ""
    page = new_figure(2.4 * len(axes_of) + 1.3, title + seeds)
    grid = page.subplots(len(axes_of), columns, sharex=True, sharey="row", squeeze=False)
    for row, (name, axes) in zip(grid, axes_of.items(), strict=True):
        row[0].set(ylabel=name)
        for index, panel in enumerate(row):
            part = scores[name].isel(dict.fromkeys(axes[2:], index))
            _draw_lines(panel, part, axes[:2])
            panel.set(title=_label(part, axes[2:]))
    for panel in grid[-1]:
        panel.set(xlabel=setting)
    if any(axes_of.values()):
        legend_below(page, 3)
    return page


def _label_axes(score: xr.DataArray) -> list[str]:
    return [str(name) for name in score.dims if name not in ("value", "seed")]


def _label(part: xr.DataArray, axes: Sequence[str]) -> str:
    labels = [(name, part[name].item()) for name in axes]
    return ", ".join(each if isinstance(each, str) else f"{name} {each:g}" for name, each in labels)


def _draw_lines(panel: Any, score: xr.DataArray, axes: Sequence[str]) -> None:
    is_number = score.value.dtype.kind in "fi"
    score = score.sortby("value") if is_number else score
    x = score.value.values if is_number else score.value.values.astype(str)
    score = score if "seed" in score.dims else score.expand_dims("seed")
    for place in product(*(range(score.sizes[name]) for name in axes)):
        line = score.isel(dict(zip(axes, place, strict=True))).transpose("value", "seed")
        colour, kind = (*place, 0, 0)[:2]
        style, marker = LINES[kind % len(LINES)]
        look = {"color": COLOURS[colour % len(COLOURS)], "linestyle": style, "marker": marker}
        if line.notnull().any():
            panel.plot(x, line.values.mean(1), label=_label(line, axes), **look)
            panel.vlines(x, line.values.min(1), line.values.max(1), look["color"], linewidth=1)
    if is_number and 0 < LOG_SPAN * x.min() < x.max():
        panel.set_xscale("log")
        plain_log_axis(panel.xaxis)
    if is_number and len(x) <= MOST_TICKS:
        panel.set_xticks(x, [f"{value:g}" for value in x])
