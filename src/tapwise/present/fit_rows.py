"""The summary's rows about one output's response: gain, dead time and modes, with 95% bands."""

import numpy as np
import xarray as xr

from tapwise.core.constants import BAND_Z
from tapwise.core.findings import findings_of
from tapwise.core.records.timing.units import SECONDS

Rows = list[tuple[str, str]]
MOST_LAGS, MOST_RESONANCES = 6, 42
SHORTEST_MODE = 0.5  # samples; a faster one only shapes the first taps
LIGHT_DAMPING = 0.05
# These leave the gain or the first taps in doubt, but not the frequencies of the ringing.
FAILURES_THAT_SPARE_MODES = {"not-settled", "residual-follows-input", "poor-held-out-fit"}


def response_rows(result: xr.Dataset) -> Rows:
    if not result.get("passed_checks", True):
        rows = [("response", "not reliable: it failed a check (see the warning)")]
        failures = {
            finding.code
            for finding in findings_of(result)
            if finding.severity == "failure" and finding.channel == result.output.item()
        }
        if failures <= FAILURES_THAT_SPARE_MODES and (ringing := _mode_rows(result, LIGHT_DAMPING)):
            rows += [("", "but the output rings clearly in these modes"), *ringing]
        return rows
    channels = [result.isel(input=index) for index in range(result.sizes["input"])]
    rows = [("gain", _gain(channel)) for channel in channels if "gain" in channel]
    return rows + [("delay", _delay(channel)) for channel in channels] + _mode_rows(result)


def _mode_rows(result: xr.Dataset, most_damping: float = 1.0) -> Rows:
    """A resonance that could have any damping, or no frequency, is counted but not printed."""
    if "mode" not in result.dims:
        return []
    damping = result.mode_damping.values
    main = (result.mode_time_constant.values > SHORTEST_MODE) & (damping <= most_damping)
    damping_band, frequency = BAND_Z * result.mode_damping_std.values, result.mode_frequency.values
    looseness = BAND_Z * result.mode_frequency_std.values / np.abs(frequency)
    is_sharp = (damping + damping_band < LIGHT_DAMPING) & (looseness < LIGHT_DAMPING / 2)
    is_determined = is_sharp | ((damping_band < damping) & (looseness < 1))
    lags = np.flatnonzero(main & (damping == 1))[:MOST_LAGS]
    resonances = np.flatnonzero(main & (damping < 1) & is_determined)[:MOST_RESONANCES]
    rows = [_mode(result.isel(mode=index)) for index in np.union1d(lags, resonances)]
    if (left := main.sum() - len(rows)) and (rows or most_damping == 1):
        rows.append(("" if rows else "modes", f"{left} more, less well determined; see modes()"))
    return rows


def time_unit(result: xr.Dataset) -> tuple[float, str]:
    """The length of a sample, in the unit of the file's time column if it had one."""
    rate, unit = result.attrs.get("sample_rate"), result.attrs.get("time_unit", "s")
    return (1 / (rate * SECONDS[unit]), unit) if rate else (1.0, "samples")


def with_band(result: xr.Dataset, name: str, scale: float = 1.0) -> str:
    """The value ± its half-width, to the digits that the band makes meaningful."""
    value = scale * result[name].item()
    half_width = scale * BAND_Z * result[f"{name.removesuffix('_mean')}_std"].item()
    if name.startswith("mode") and half_width > 100 * abs(value):
        return f"{value:.2g} (undetermined)"
    digits = np.log10(max(abs(value), half_width, 1e-300) / max(half_width, 1e-300))
    return f"{value:.{int(np.clip(digits + 2.5, 2, 9))}g} ± {half_width:.2g}"


def _gain(channel: xr.Dataset) -> str:
    if np.isfinite(channel.gain_std):
        return f"{with_band(channel, 'gain')}, from {channel.input.item()}"
    step, unit = time_unit(channel)
    slope = with_band(channel.isel(lag=-1), "h_mean", 1 / step)
    per = unit.replace("samples", "sample")
    return f"infinite: it integrates, at {slope} per {per}, from {channel.input.item()}"


def _delay(channel: xr.Dataset) -> str:
    (step, unit), delay = time_unit(channel), float(channel.delay)
    if np.isnan(delay):
        return f"none stands out, from {channel.input.item()}"
    timed = f" ({delay * step:.4g} {unit})" if unit != "samples" else ""
    found = f"{delay:g} samples{timed}, from {channel.input.item()}"
    if "delay_lower" not in channel:
        return found
    # A response that first shows at a sample began in the interval before it.
    earliest, latest = float(channel.delay_lower), float(channel.delay_upper)
    earliest -= earliest != 0
    return f"{found}; dead time {earliest * step:.4g} to {latest * step:.4g} {unit}"


def _mode(mode: xr.Dataset) -> tuple[str, str]:
    (step, unit), rate = time_unit(mode), mode.attrs.get("sample_rate")
    decay = f"{with_band(mode, 'mode_time_constant', step)} {unit}"
    if mode.mode_damping == 1:
        return "time constant", decay
    frequency = with_band(mode, "mode_frequency", rate or 1)
    damping = with_band(mode, "mode_damping")
    per = "Hz" if rate else "cycles per sample"
    if (band := BAND_Z * float(mode.mode_damping_std)) >= mode.mode_damping:
        return "mode", f"{frequency} {per}, damping below {float(mode.mode_damping) + band:.2g}"
    return "mode", f"{frequency} {per}, damping {damping}, time constant {decay}"
