"""The panels of a fit's page that show the record: its inputs, and what the fit makes of it."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import SubFigure

from tapwise.present import style
from tapwise.present.labels import channel_label
from tapwise.present.units import signal_unit, time_unit

MOST_OUTPUTS, MOST_INPUT_PANELS = 3, 3
INPUT_HEIGHT, OUTPUT_HEIGHT, RESIDUAL_HEIGHT = 1.05, 1.7, 0.85  # inches
VISIBLE_BASELINE = 0.02  # of the output's range
INPUT_COLOURS = (style.BLACK, style.PURPLE, style.SKY, style.GREY)


def record_heights(result: xr.Dataset) -> list[float]:
    """A file of format 1 holds none of the record, and one before format 8 not its input."""
    outputs = min(result.sizes["output"], MOST_OUTPUTS) * ("simulated" in result)
    return [INPUT_HEIGHT] * len(_input_groups(result)) + [OUTPUT_HEIGHT, RESIDUAL_HEIGHT] * outputs


def draw_record(part: SubFigure, result: xr.Dataset) -> None:
    heights, groups = record_heights(result), _input_groups(result)
    panels = part.subplots(len(heights), sharex=True, height_ratios=heights)
    step, unit = time_unit(result, float(result["sample"][-1]))
    time = step * result["sample"].values
    for axes, group in zip(panels, groups, strict=False):
        _inputs(axes, time, result.isel(input=group))
    for output, (top, bottom) in enumerate(panels[len(groups) :].reshape(-1, 2)):
        _output(top, bottom, time, result.isel(output=output))
    panels[-1].set(xlabel=f"Time ({unit})", xlim=(time[0], time[-1]))


def _input_groups(result: xr.Dataset) -> list[list[int]]:
    """The inputs that may share an axis, because they are known to share a unit."""
    if "input_lowest" not in result:
        return []
    groups: dict[str | int, list[int]] = {}
    for index in range(result.sizes["input"]):
        groups.setdefault(signal_unit(result.isel(input=index), "input") or index, []).append(index)
    return list(groups.values())[:MOST_INPUT_PANELS]


def _inputs(axes: Any, time: np.ndarray, result: xr.Dataset) -> None:
    shown = range(min(result.sizes["input"], len(INPUT_COLOURS)))
    names = [channel_label(result.input.values[index]) for index in shown]
    for index, name, colour in zip(shown, names, INPUT_COLOURS, strict=False):
        swing = np.column_stack([result.input_lowest[:, index], result.input_highest[:, index]])
        axes.plot(time.repeat(2), swing.ravel(), color=colour, linewidth=0.9, label=name)
    part = " (real part)" if np.iscomplexobj(result.input_level) else ""
    title = f"Input: {names[0]}" if len(names) == 1 else "Inputs"
    axes.set(title=title + part, ylabel=signal_unit(result, "input"))
    if len(names) > 1:
        style.legend_above(axes)


def _output(top: Any, bottom: Any, time: np.ndarray, result: xr.Dataset) -> None:
    measured, simulated = result.measured.values.real, result.simulated.values.real
    top.plot(time, measured, color=style.GREY, linewidth=2.0, label="measured")
    top.plot(time, simulated, color=style.RED, linewidth=0.8, label="simulated")
    baseline = result.get("baseline", 0 * result.measured).values.real
    if _range(baseline) > VISIBLE_BASELINE * _range(measured):
        # Placed so that both begin where the simulation does.
        start = np.argmax(np.isfinite(simulated))
        trend = baseline - baseline[start]
        top.plot(time, simulated - trend, color=style.BLUE, linewidth=0.9, label="response alone")
        top.plot(time, simulated[start] + trend, "--", color=style.GREEN, label="trend")
    part = " (real part)" if np.iscomplexobj(result.simulated) else ""
    unit = signal_unit(result, "output")
    top.set(title=f"Output: {channel_label(result.output.item())}{part}", ylabel=unit)
    style.legend_above(top)
    bottom.plot(time, measured - simulated, color=style.GREY, linewidth=0.7)
    bottom.set(ylabel="Residual")


def _range(values: np.ndarray) -> float:
    return float(np.fmax.reduce(values) - np.fmin.reduce(values))
