"""The panels for one output's law."""

from typing import Any

import numpy as np
import xarray as xr

from tapwise.core.constants import BAND_Z
from tapwise.present.fit_rows import with_band
from tapwise.present.law_rows import coherence, profile
from tapwise.present.style import BLUE, ORANGE, band, plain_log_axis

POWER_RANGE = 50.0  # dB


def power_profile(axes: Any, result: xr.Dataset, source: int) -> None:
    """From the input numbered `source`."""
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
    """A complex channel's negative frequencies are dashed."""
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
