"""The summary's rows about one output's response: gain, dead time and modes, with 95% bands."""

import numpy as np
import xarray as xr

from tapwise.core.constants import BAND_Z
from tapwise.core.findings import findings_of
from tapwise.core.numerics.arrays import Array
from tapwise.lti.result.first_order import could_be_first_order, first_order
from tapwise.lti.result.posterior import with_every_axis
from tapwise.present.units import frequency_unit, gain_unit, one, time_unit

Rows = list[tuple[str, str]]
MOST_LAGS, MOST_RESONANCES = 6, 42
SHORTEST_MODE = 0.5  # samples; a faster one only shapes the first taps
LIGHT_DAMPING = 0.05
FIRST_ORDER_DRAWS = 100
# These leave the gain or the first taps in doubt, but not the frequencies of the ringing.
FAILURES_THAT_SPARE_MODES = {"not-settled", "residual-follows-input", "poor-held-out-fit"}


def response_rows(every_output: xr.Dataset, output: int) -> Rows:
    result = every_output.isel(output=output)
    if not result.passed_checks:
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
    simple = _first_order(every_output, output) if "gain" in result else {}
    rows = [("first order", text) for text in simple.values()]
    rows += [("gain", _gain(channel)) for channel in channels if "gain" in channel]
    rows += [("delay", _delay(each, k not in simple)) for k, each in enumerate(channels)]
    return rows + _mode_rows(result)


def _first_order(result: xr.Dataset, output: int) -> dict[int, str]:
    """A text for each input whose response is close to that of one lag and a dead time."""
    texts, posterior, drawn = {}, with_every_axis(result), None
    for source, taps in enumerate(posterior.mean[output]):
        channel, step = result.isel(output=output, input=source), np.cumsum(taps)
        gain, std = (values[output, source] for values in (posterior.gain.mean, posterior.gain.std))
        if not could_be_first_order(step, gain, std):
            continue
        drawn = posterior.draw(FIRST_ORDER_DRAWS, seed=0) if drawn is None else drawn
        if model := first_order(posterior.lags, step, drawn[:, output, source].cumsum(1)):
            lag, dead = (_time(channel, *time, like=model.time_constant[0]) for time in model)
            size = f"{plus_minus(gain, std)} {gain_unit(channel)}".strip()
            name = f", from {channel.input.item()}" if result.sizes["input"] > 1 else ""
            texts[source] = f"gain {size}, time constant {lag}, dead time {dead}{name}"
    return texts


def resonances(result: xr.Dataset, most_damping: float) -> Array:
    """One output's modes that ring, without those that could have any damping or frequency."""
    if "mode" not in result.dims:
        return np.zeros(0, int)
    damping = result.mode_damping.values
    damping_band, frequency = BAND_Z * result.mode_damping_std.values, result.mode_frequency.values
    looseness = BAND_Z * result.mode_frequency_std.values / np.abs(frequency)
    is_sharp = (damping + damping_band < LIGHT_DAMPING) & (looseness < LIGHT_DAMPING / 2)
    is_determined = is_sharp | ((damping_band < damping) & (looseness < 1))
    return np.flatnonzero(_is_main(result, most_damping) & (damping < 1) & is_determined)


def _is_main(result: xr.Dataset, most_damping: float) -> Array:
    is_slow = result.mode_time_constant.values > SHORTEST_MODE
    return is_slow & (result.mode_damping.values <= most_damping)


def _mode_rows(result: xr.Dataset, most_damping: float = 1.0) -> Rows:
    if "mode" not in result.dims:
        return []
    main = _is_main(result, most_damping)
    lags = np.flatnonzero(main & (result.mode_damping.values == 1))[:MOST_LAGS]
    shown = np.union1d(lags, resonances(result, most_damping)[:MOST_RESONANCES])
    rows = [_mode(result.isel(mode=index)) for index in shown]
    if (left := main.sum() - len(rows)) and (rows or most_damping == 1):
        rows.append(("" if rows else "modes", f"{left} more, less well determined; see modes()"))
    return rows


def with_band(result: xr.Dataset, name: str, scale: float = 1.0) -> str:
    value = scale * result[name].item()
    std = scale * result[f"{name.removesuffix('_mean')}_std"].item()
    if name.startswith("mode") and BAND_Z * std > 100 * abs(value):
        return f"{number(value, 2)} (undetermined)"
    return plus_minus(value, std)


def plus_minus(value: complex, std: float) -> str:
    """The value ± its 95% half-width, to the digits that the band makes meaningful."""
    half_width = BAND_Z * std
    digits = np.log10(max(abs(value), half_width, 1e-300) / max(half_width, 1e-300))
    return f"{number(value, int(np.clip(digits + 2.5, 2, 9)))} ± {number(half_width, 2)}"


def number(value: complex, digits: int) -> str:
    """The `value` to so many significant digits, written as 1500 and not as 1.5e+03."""
    text = f"{value:.{digits}g}"
    return (
        f"{float(text):.0f}" if np.isrealobj(value) and "e+" in text and abs(value) < 1e6 else text
    )


def _time(result: xr.Dataset, samples: float, std: float, like: float) -> str:
    step, unit = time_unit(result, like)
    return f"{plus_minus(step * samples, step * std)} {unit}"


def _gain(channel: xr.Dataset) -> str:
    units, source = f" {gain_unit(channel)}".rstrip(), channel.input.item()
    if np.isfinite(channel.gain_std):
        return f"{with_band(channel, 'gain')}{units}, from {source}"
    step, unit = time_unit(channel, 10)
    last = channel.isel(lag=-1, whole_lag=-1, missing_dims="ignore")
    slope = with_band(last, "whole_mean" if "whole_mean" in last else "h_mean", 1 / step)
    return f"infinite: it integrates, at {slope}{units} per {one(unit)}, from {source}"


def _delay(channel: xr.Dataset, needs_dead_time: bool) -> str:
    """The first lag that responds, and the range of the dead time unless another row has it."""
    delay = float(channel.delay)
    if np.isnan(delay):
        return f"none stands out, from {channel.input.item()}"
    step, unit = time_unit(channel, delay)
    timed = f" ({delay * step:.4g} {unit})" if unit != "samples" and delay else ""
    found = f"{delay:g} samples{timed}, from {channel.input.item()}"
    has_range = needs_dead_time and "delay_lower" in channel
    if not has_range or channel.delay_lower == channel.delay_upper == 0:
        return found
    # A response that first shows at a sample began in the interval before it.
    earliest, latest = float(channel.delay_lower), float(channel.delay_upper)
    earliest -= earliest != 0
    return f"{found}; dead time {earliest * step:.4g} to {latest * step:.4g} {unit}"


def _mode(mode: xr.Dataset) -> tuple[str, str]:
    step, unit = time_unit(mode, float(mode.mode_time_constant))
    decay = f"{with_band(mode, 'mode_time_constant', step)} {unit}"
    if mode.mode_damping == 1:
        return "time constant", decay
    scale, per = frequency_unit(mode)
    frequency = with_band(mode, "mode_frequency", scale)
    damping = with_band(mode, "mode_damping")
    if (band := BAND_Z * float(mode.mode_damping_std)) >= mode.mode_damping:
        return "mode", f"{frequency} {per}, damping below {float(mode.mode_damping) + band:.2g}"
    return "mode", f"{frequency} {per}, damping {damping}, time constant {decay}"
