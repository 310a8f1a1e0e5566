"""The one-page plots of `tapwise fit`, `track` and `dispersion`."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from tapwise.core.constants import BAND_Z
from tapwise.lti.result.covariance import covariance_of
from tapwise.lti.result.posterior import Posterior
from tapwise.ltv.long.stored import is_from_subbands
from tapwise.present import style
from tapwise.present.dispersion_plot import dispersion_page
from tapwise.present.echo_plot import echo_page
from tapwise.present.fit_rows import time_unit
from tapwise.present.labels import channel_labels
from tapwise.present.long_plot import long_responses
from tapwise.present.style import (
    COLOURS,
    band,
    legend_below,
    mean_with_band,
    new_figure,
    plain_log_axis,
)
from tapwise.present.summary import printable
from tapwise.present.track_plot import track_page

MOST_SIMULATED = 3


def draw_result(result: xr.Dataset) -> Figure:
    pages = {"fit": _fit, "track": track_page, "dispersion": dispersion_page}
    return (echo_page if is_from_subbands(result) else pages[result.attrs["kind"]])(result)


def _fit(result: xr.Dataset) -> Figure:
    labels, remark = channel_labels(result, len(COLOURS))
    has_passed = np.all(result.get("passed_checks", True))
    title = "Estimated response" if has_passed else "Unreliable response (it failed a check)"
    simulated = min(result.sizes["output"], MOST_SIMULATED) * ("simulated" in result)
    figure = new_figure(6.2 + 2.9 * simulated, f"{title}, with 95% bands{remark}")
    grid = figure.add_gridspec(2 * simulated + 2, 2, height_ratios=[2, 1] * simulated + [2.6] * 2)
    for output in range(simulated):
        top = figure.add_subplot(grid[2 * output, :])
        _simulation(top, figure.add_subplot(grid[2 * output + 1, :], sharex=top), result, output)
    if covariance_of(result).is_long:
        long_responses(
            result, labels, *map(figure.add_subplot, (grid[-2, :], grid[-1, 0], grid[-1, 1]))
        )
    else:
        impulse, magnitude = figure.add_subplot(grid[-2, 0]), figure.add_subplot(grid[-2, 1])
        step = figure.add_subplot(grid[-1, 0], sharex=impulse)
        phase = figure.add_subplot(grid[-1, 1], sharex=magnitude)
        _responses(result, labels, impulse, step, magnitude, phase)
    legend_below(figure, 3)
    return figure


def _simulation(top: Any, bottom: Any, result: xr.Dataset, output: int) -> None:
    fitted, (step, unit) = result.isel(output=output), time_unit(result)
    time = step * fitted["sample"]
    measured = fitted.measured.values
    simulated = fitted.simulated.values
    part = " (real part)" if np.iscomplexobj(simulated) else ""
    top.plot(time, measured.real, color=style.GREY, linewidth=2.0, label="measured")
    top.plot(time, simulated.real, color=style.RED, linewidth=0.8, label="simulated")
    name = printable(str(fitted.output.item())[:60])
    top.set(title=f"Measured and simulated {name}{part}", ylabel="Output")
    top.tick_params(labelbottom=False)
    bottom.plot(time, (measured - simulated).real, color=style.GREY, linewidth=0.7)
    bottom.set(ylabel="Residual", xlabel=f"Time ({unit})")


def _responses(result: xr.Dataset, labels: dict[tuple[int, int], str], *panels: Any) -> None:
    impulse, step, magnitude, phase = panels
    posterior = Posterior(result.assign_attrs(input_is_vector=0, output_is_vector=0))
    interval, unit = time_unit(result)
    rate, is_complex = result.attrs.get("sample_rate"), np.iscomplexobj(posterior.mean)
    lags = posterior.lags * interval
    steps = posterior.step_response()
    response = posterior.frequency_response(
        draws=int(np.clip(2**22 // posterior.mean.size, 40, 500))
    )
    shown = slice(None) if is_complex else slice(1, None)
    frequency = response.frequency[shown]
    for (at, label), colour in zip(labels.items(), COLOURS, strict=False):
        for axes, mean, std in (
            (impulse, posterior.mean, posterior.std),
            (step, steps.mean, steps.std),
        ):
            mean_with_band(
                axes,
                lags,
                abs(mean[at]) if is_complex else mean[at],
                BAND_Z * std[at],
                label,
                color=colour,
            )
        magnitude.plot(frequency, 20 * np.log10(abs(response.mean[at][shown])), color=colour)
        band(magnitude, frequency, 20 * np.log10(response.magnitude_band[:, *at, shown]), colour)
        phase.plot(frequency, np.degrees(response.phase[at][shown]), color=colour)
        band(phase, frequency, np.degrees(response.phase_band[:, *at, shown]), colour)
    size = "Magnitude, output / input" if is_complex else "Output / input"
    impulse.set(title="Impulse response", ylabel=size)
    step.set(title="Step response", ylabel=size, xlabel=f"Lag ({unit})")
    magnitude.set(title="Magnitude", ylabel="dB")
    phase.set(
        title="Phase",
        ylabel="Degrees",
        xlabel=f"Frequency ({'Hz' if rate else 'cycles per sample'})",
    )
    if not is_complex:
        phase.set_xscale("log")
        plain_log_axis(phase.xaxis)
