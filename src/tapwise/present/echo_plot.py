"""The one-page plot of a long response that `tapwise track` has followed."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from tapwise.core.constants import BAND_Z
from tapwise.core.findings import findings_of
from tapwise.core.numerics.arrays import Array
from tapwise.present import style
from tapwise.present.labels import channel_labels
from tapwise.present.summary import printable, variation_verdict

MOST_CHANNELS = 2
MOST_TIMES, MOST_LAGS = 1000, 300
MOST_LINES = 3
RANGE = 50.0  # dB
CHANGES = ("abrupt-change", "delay-jump")


def echo_page(result: xr.Dataset) -> Figure:
    labels, remark = channel_labels(result, MOST_CHANNELS)
    outputs = list(dict.fromkeys(output for output, _ in labels))
    has_passed = np.all(result.passed_checks)
    title = "Response over time" if has_passed else "Unreliable response (it failed a check)"
    heights = [2.4, 1.6] * len(labels) + [1.6, 1.3] * len(outputs)
    figure = style.new_figure(1.0 + sum(heights), f"{title}, with 95% bands{remark}")
    panels = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    rate, rows = result.attrs.get("sample_rate"), iter(panels)
    shown = result.isel(time=slice(None, None, -(-len(result.time) // MOST_TIMES)))
    for (output, source), label in labels.items():
        channel = shown.isel(output=output, input=source)
        _taps_over_time(next(rows), channel, label, rate)
        _largest_taps(next(rows), channel, rate)
    for output in outputs:
        _explained(next(rows), next(rows), result.isel(output=output), rate)
    for finding in (found for found in findings_of(result) if found.code in CHANGES):
        for axes in panels:
            axes.axvline(
                finding.values["sample"] / (rate or 1), color=style.RED, linewidth=1, linestyle=":"
            )
    panels[-1].set(xlabel="Time (s)" if rate else "Time (samples)")
    panels[-1].set_xlim(0, float(result.record_length.sum()) / (rate or 1))
    return figure


def _decibels(power: Any) -> Array:
    return 10 * np.log10(np.asarray(power) + 1e-300)


def _taps_over_time(axes: Any, channel: xr.Dataset, label: str, rate: float | None) -> None:
    """Each stripe is the largest of a few taps, so that no single reflection is lost."""
    starts = np.arange(0, channel.sizes["lag"], -(-channel.sizes["lag"] // MOST_LAGS))
    level = _decibels(np.maximum.reduceat(np.abs(channel.h_mean.values) ** 2, starts, axis=1)).T
    lags = channel.lag.values[starts] * (1000 / rate if rate else 1)
    limits = {"vmin": level.max() - RANGE, "vmax": level.max()}
    mesh = axes.pcolormesh(
        channel.time / (rate or 1), lags, level, cmap="Blues", rasterized=True, **limits
    )
    axes.figure.colorbar(mesh, cax=axes.inset_axes([1.02, 0, 0.02, 1]), label="|h| (dB)")
    verdict = variation_verdict(float(channel.log_bayes_factor))
    axes.set(title=f"{label}: {verdict}", ylabel="Lag (ms)" if rate else "Lag (samples)")
    axes.grid(False)


def _largest_taps(axes: Any, channel: xr.Dataset, rate: float | None) -> None:
    """The strongest tap, and those that change most."""
    means, stds = channel.h_mean.values.T, channel.h_std.values.T
    sizes = np.abs(means) if np.iscomplexobj(means) else means
    order = [
        np.mean(sizes**2, axis=1).argmax(),
        *np.argsort(-sizes.var(1) - 1e-9 * sizes[:, 0] ** 2),
    ]
    for tap, colour in zip(list(dict.fromkeys(order))[:MOST_LINES], style.COLOURS, strict=False):
        name, time = f"lag {int(channel.lag[tap])}", channel.time / (rate or 1)
        style.mean_with_band(axes, time, sizes[tap], BAND_Z * stds[tap], name, color=colour)
    unit = "Magnitude" if np.iscomplexobj(means) else "Output / input"
    axes.set(title="The strongest tap, and those that change most", ylabel=unit)
    _legend(axes)


def _explained(levels: Any, ratio: Any, output: xr.Dataset, rate: float | None) -> None:
    time, recorded, left = (
        output.block / (rate or 1),
        *map(_decibels, (output.output_power, output.residual_power)),
    )
    levels.plot(time, recorded, color=style.GREY, label="recorded")
    levels.plot(time, left, color=style.BLUE, label="left over")
    name = printable(str(output.output.item())[:60])
    levels.set(title=f"{name}, before and after the response is taken out", ylabel="Power (dB)")
    levels.set_ylim(
        max(np.nanmin(left), np.nanmax(recorded) - 2 * RANGE) - 3, np.nanmax(recorded) + 3
    )
    _legend(levels)
    ratio.plot(time, recorded - left, color=style.GREEN)
    ratio.set(title="Explained: low where the input pauses, or another source sounds", ylabel="dB")


def _legend(axes: Any) -> None:
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), handlelength=1)
