"""Figures of experiment 1."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from tapwise.present.style import (
    BLUE,
    GREY,
    ORANGE,
    TRUTH,
    band,
    legend_below,
    mean_with_band,
    new_figure,
)

SHOWN_DRAWS = 60
LEAST_MAGNITUDE = 1e-3  # the filter has exact zeros, which have no level in dB
CCF_SLICE = 100  # samples in each of the paper's four panels


def data(summary: xr.Dataset) -> Figure:
    figure = new_figure(6.2, "Data of the single-observation experiment")
    top, middle, bottom = figure.subplots(3)
    top.plot(summary.time, summary.u, linewidth=1)
    top.set(title="Input", xlabel="Time (samples)", ylabel="f[n]")
    middle.stem(summary.lag, summary.h_true, basefmt=" ")
    middle.set(title="True impulse response", xlabel="Lag (samples)", ylabel="h[k]")
    valid = summary.isel(time=slice(len(summary.lag) - 1, None))
    bottom.plot(valid.time, valid.y, color=ORANGE, linewidth=1, label="observed output")
    bottom.plot(valid.time, valid.clean, color=BLUE, linewidth=1, label="clean output")
    bottom.set(title="Output", xlabel="Time (samples)", ylabel="y[n]", xlim=top.get_xlim())
    legend_below(figure)
    return figure


def denoising(summary: xr.Dataset) -> Figure:
    figure = new_figure(6.4, "The denoised output")
    pieces = np.array_split(np.arange(len(summary.lag) - 1, len(summary.time)), 3)
    for axes, times in zip(figure.subplots(3, sharey=True), pieces, strict=True):
        part = summary.isel(time=times)
        axes.plot(part.time, part.y, ".", color=ORANGE, label="observed")
        mean_with_band(
            axes, part.time, part.denoised_mean, 2 * part.denoised_std, "posterior mean", "± 2 std"
        )
        axes.plot(part.time, part.clean, **TRUTH)
        axes.set(ylabel="Output")
    axes.set(xlabel="Time (samples)")
    legend_below(figure)
    return figure


def taps(summary: xr.Dataset) -> Figure:
    figure = new_figure(3.8, "Posterior of the impulse response")
    axes = figure.subplots()
    mean_with_band(
        axes, summary.lag, summary.h_mean, 2 * summary.h_std, "posterior mean", "± 2 std"
    )
    axes.plot(summary.lag, summary.h_true, marker="o", **TRUTH)
    axes.set(xlabel="Lag (samples)", ylabel="h[k]")
    legend_below(figure)
    return figure


def tap_samples(summary: xr.Dataset) -> Figure:
    figure = new_figure(3.8, "Responses drawn from the posterior")
    axes = figure.subplots()
    for draw in summary.h_draws[:SHOWN_DRAWS]:
        axes.plot(summary.lag, draw, color=BLUE, alpha=0.25, linewidth=0.7, label="draws")
    axes.plot(summary.lag, summary.h_true, marker="o", **TRUTH)
    axes.set(xlabel="Lag (samples)", ylabel="h[k]")
    legend_below(figure)
    return figure


def frequency_response(summary: xr.Dataset) -> Figure:
    figure = new_figure(5.4, "Posterior of the frequency response")
    panels = {"magnitude": "Magnitude (dB)", "phase": "Phase (rad)"}
    for axes, (name, label) in zip(figure.subplots(2, sharex=True), panels.items(), strict=True):
        curves = summary[[name, f"{name}_band", f"{name}_true"]]
        if name == "magnitude":
            curves = curves.clip(min=LEAST_MAGNITUDE).map(lambda size: 20 * np.log10(size))
        axes.plot(summary.frequency, curves[name], label="posterior mean")
        band(axes, summary.frequency, curves[f"{name}_band"], label="95% of draws")
        axes.plot(summary.frequency, curves[f"{name}_true"], **TRUTH)
        axes.set(ylabel=label)
    axes.set(xlabel="Frequency (cycles per sample)")
    legend_below(figure)
    return figure


def ccf(correlations: xr.Dataset) -> Figure:
    figure = new_figure(8.0, "Cross-correlation of input and output")
    for index, (axes, letter) in enumerate(zip(figure.subplots(4), "abcd", strict=True)):
        first = index * CCF_SLICE
        part = correlations.isel(shift=slice(first, first + CCF_SLICE))
        shift = part["shift"]
        axes.plot(
            shift,
            part.ccf_observed,
            "o-",
            color=ORANGE,
            linewidth=0.8,
            markersize=3,
            label="observed",
        )
        axes.plot(shift, part.ccf_mean, label="posterior mean")
        band(axes, shift, part.ccf_band, label="95% of draws")
        axes.plot(shift, part.ccf_true, **TRUTH)
        axes.axhline(0, color=GREY, linewidth=0.5)
        axes.set(title=f"({letter}) From index {first} of the full correlation", ylabel="CCF")
    axes.set(xlabel="Lag (samples)")
    legend_below(figure)
    return figure
