"""The one-page plot of `tapwise track`."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from tapwise.core.constants import BAND_Z, STRONG_EVIDENCE
from tapwise.core.findings import findings_of
from tapwise.core.numerics.arrays import Array, rotation
from tapwise.ltv.choose import opened
from tapwise.ltv.law.spectrum import scattering_function
from tapwise.present.fit_rows import with_band
from tapwise.present.labels import channel_labels
from tapwise.present.style import (
    BLUE,
    COLOURS,
    ORANGE,
    band,
    mean_with_band,
    new_figure,
    plain_log_axis,
    signed_image,
)
from tapwise.present.summary import coherence, profile, variation_verdict
from tapwise.present.units import gain_unit, time_unit

MOST_CHANNELS = 4
MOST_TIMES = 2000
MOST_LINES = 3
Line = tuple[str, Array, Array]  # a label, and the mean and the deviation over time
POWER_RANGE = 50.0  # dB


def track_page(result: xr.Dataset) -> Figure:
    labels, remark = channel_labels(result, MOST_CHANNELS)
    is_complex = np.iscomplexobj(result.h_mean)
    varying = [at for at in labels if result.log_bayes_factor[at[0]] >= STRONG_EVIDENCE]
    count = len(labels) * (1 + is_complex) + len(varying)
    has_passed = np.all(result.passed_checks)
    title = "Response over time" if has_passed else "Unreliable response (it failed a check)"
    figure = new_figure(1.0 + 2.8 * count, f"{title}, with 95% bands{remark}")
    rows, scattering = iter(figure.subplots(count, 2, squeeze=False)), None
    shown = slice(None, None, -(-len(result.time) // MOST_TIMES))
    step, time_name = time_unit(result, float(result.time[-1]))
    time = step * result.time.values[shown]
    for (output, source), label in labels.items():
        channel, timed = result.isel(output=output, input=source), list(next(rows))
        _taps_over_time(timed[0], time, channel.h_mean[shown], label, gain_unit(channel))
        subject, lines = _lines(result, output, source)
        lines = [(name, mean[shown], std[shown]) for name, mean, std in lines]
        _sizes(timed[1], time, lines)
        timed[1].set(title=f"{subject}: {variation_verdict(float(channel.log_bayes_factor))}")
        if is_complex:
            scattering = scattering_function(result) if scattering is None else scattering
            image, phases = next(rows)
            _scattering(image, scattering[output, source])
            _phases(phases, time, lines, _carrier_remark(result))
            timed.append(phases)
        for axes in timed:
            axes.set(xlabel=f"Time ({time_name})")
            axes.locator_params(axis="x", nbins=4)
        if (output, source) in varying:
            powers, spectrum = next(rows)
            power_profile(powers, result.isel(output=output), source)
            doppler_spectrum(spectrum, result.isel(output=output))
    return figure


def _lines(result: xr.Dataset, output: int, source: int) -> tuple[str, list[Line]]:
    """The largest taps without the carrier offset; or under a radio's narrow band, its gain."""
    channel, rate = result.isel(output=output, input=source), result.attrs.get("sample_rate", 1.0)
    lengths, offset = result.record_length.values, float(result.carrier_offset) / rate
    back = np.hstack([rotation(-offset, length) for length in lengths]) if offset else 1.0
    bands = [found.values for found in findings_of(result) if found.code == "input-narrow-band"]
    if bands and np.iscomplexobj(channel.h_mean) and result.sizes["input"] == 1:
        middle = (bands[0]["lowest"] + bands[0]["highest"]) / 2 / rate
        mean, std = opened(result, output).gain_at(middle)
        return "Gain in mid-band", [("", mean, std)]
    means, stds = channel.h_mean.values.T, channel.h_std.values.T
    powers = np.mean(np.abs(means) ** 2, axis=1)
    strongest = [k for k in np.sort(np.argsort(-powers)[:MOST_LINES]) if powers[k]]
    return "Largest taps", [
        (f"lag {int(channel.lag[k])}", means[k] * back, stds[k]) for k in strongest
    ]


def _taps_over_time(axes: Any, time: Array, mean: xr.DataArray, label: str, unit: str) -> None:
    if np.iscomplexobj(mean):
        _decibel_image(axes, time, mean.lag, np.abs(mean.values.T) ** 2, "|h| (dB)")
    else:
        mesh = signed_image(axes, time, mean.lag, mean.T, float(abs(mean).max()))
        axes.figure.colorbar(mesh, ax=axes, label=f"h ({unit or 'output / input'})")
    axes.set(title=label, ylabel="Lag (samples)")
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))


def _sizes(axes: Any, time: Array, lines: list[Line]) -> None:
    for (label, mean, std), colour in zip(lines, COLOURS, strict=False):
        size = np.abs(mean) if np.iscomplexobj(mean) else mean
        mean_with_band(axes, time, size, BAND_Z * std, label, color=colour)
    if lines and np.iscomplexobj(lines[0][1]):
        axes.set(ylabel="Magnitude")
    if any(label for label, _, _ in lines):
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), handlelength=1)


def _carrier_remark(result: xr.Dataset) -> str:
    offset = float(result.carrier_offset)
    unit = "Hz" if "sample_rate" in result.attrs else "cycles per sample"
    return f", without the carrier\noffset of {offset:.4g} {unit}" if offset else ""


def _phases(axes: Any, time: Array, lines: list[Line], remark: str) -> None:
    for (_, mean, std), colour in zip(lines, COLOURS, strict=False):
        phase = np.degrees(np.unwrap(np.angle(mean)))
        ratio = BAND_Z * std / (np.abs(mean) + 1e-300)
        half_width = np.where(ratio < 1, np.degrees(np.arcsin(ratio.clip(max=1))), 180)
        axes.plot(time, phase, color=colour)
        band(axes, time, (phase - half_width, phase + half_width), colour)
    axes.set(title=f"Phase{remark}", ylabel="Degrees")


def _scattering(axes: Any, density: xr.DataArray) -> None:
    """Out to the frequencies that hold nearly all of the power."""
    frequency, total = density.frequency.values, density.values.sum(0)
    outward = np.argsort(np.abs(frequency))
    count = np.searchsorted(np.cumsum(total[outward]), 0.999 * total.sum())
    shown = np.sort(outward[: max(2 * count, 40) | 1])
    _decibel_image(axes, frequency[shown], density.lag, density.values[:, shown], "Density (dB)")
    unit = density.frequency.units.replace("/", "per")
    axes.set(title="Scattering function", xlabel=f"Doppler ({unit})", ylabel="Lag (samples)")
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    axes.locator_params(axis="x", nbins=3)


def _decibel_image(axes: Any, x: Any, lags: Any, power: Array, label: str) -> None:
    level = 10 * np.log10(power + 1e-300)
    limits = {"vmin": level.max() - POWER_RANGE, "vmax": level.max()}
    axes.grid(False)
    mesh = axes.pcolormesh(x, lags, level, cmap="Blues", rasterized=True, **limits)
    axes.figure.colorbar(mesh, ax=axes, label=label)


def power_profile(axes: Any, result: xr.Dataset, source: int) -> None:
    """Draw the steady and the fluctuating power of each tap, for the input numbered `source`."""
    steady, moving = (power[source] for power in profile(result))
    errors = result.law_covariance_std.values.diagonal().reshape(-1, len(moving))[source]
    least = max(steady.max(), moving.max()) * 10 ** (-POWER_RANGE / 10) + 1e-300

    def decibels(power: Any) -> Any:
        return 10 * np.log10(np.maximum(power, least))

    axes.plot(result.lag, decibels(steady), "o-", color=BLUE, label="steady")
    axes.plot(result.lag, decibels(moving), "s-", color=ORANGE, label="fluctuating")
    band(axes, result.lag, decibels([moving - BAND_Z * errors, moving + BAND_Z * errors]), ORANGE)
    ratio = with_band(result, "rice_factor")
    axes.set(title=f"Tap power; ratio {ratio}", xlabel="Lag (samples)", ylabel="dB")
    axes.locator_params(axis="x", integer=True)
    axes.legend(handlelength=1.2)


def doppler_spectrum(axes: Any, result: xr.Dataset) -> None:
    """Draw the Doppler spectrum. A complex channel's negative frequencies are dashed."""
    rate, edges = result.attrs.get("sample_rate"), result.doppler_edges.values
    widths, middles = np.diff(edges) * (rate or 1), (edges[1:] + edges[:-1]) / 2 * (rate or 1)
    is_complex = np.iscomplexobj(result.law_mean)
    level, bounds = (
        10 * np.log10(share.values / widths * (2 - is_complex))
        for share in (result.doppler_share, result.doppler_share_band)
    )
    sides = [(middles > 0, "-", "positive"), (middles < 0, "--", "negative")]
    for side, line, label in sides[: 1 + is_complex]:
        axes.plot(abs(middles[side]), level[side], line, color=ORANGE, label=label)
        band(axes, abs(middles[side]), bounds[:, side], ORANGE)
    per = "Hz" if rate else "cycles per sample"
    axes.set(
        title=f"Coherence {coherence(result)}".replace(" (", "\n("),
        xlabel=f"Doppler frequency ({per})",
    )
    axes.set(xscale="log", ylabel="Density (dB)")
    axes.set_ylim(bottom=max(level.min() - 15, level.max() - POWER_RANGE), top=level.max() + 10)
    plain_log_axis(axes.xaxis)
    if is_complex:
        axes.legend(handlelength=1.5)
