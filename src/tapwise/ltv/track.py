"""`tapwise.track`: the posterior of a response that changes in time."""

import logging
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from tapwise.core import checks
from tapwise.core.arrays import Array
from tapwise.core.noise import check_order
from tapwise.core.posterior_dataset import (
    issue_warnings,
    posterior_dataset,
    with_drift,
    with_rate,
    with_verdict,
)
from tapwise.core.preparation import prepare, shortened
from tapwise.core.screening import Screening
from tapwise.core.signals import Records, Signals, check_sample_rate, paired_records, whole_number
from tapwise.errors import TapwiseError
from tapwise.ltv import gp, tuning
from tapwise.ltv.knots import SPAN
from tapwise.ltv.posterior import TrackPosterior, solution_variables
from tapwise.ltv.tracked import Tracked

log = logging.getLogger(__name__)
MOST_TAPS = 256
MOST_VALUES = 2**26
FEWEST_ROWS = 16


def track(
    u: Any,
    y: Any,
    taps: int,
    *,
    first_lag: int | None = None,
    noise_order: int | None = None,
    offset: bool = True,
    at_rest: bool = False,
    sample_rate: float | None = None,
    trim: bool = True,
    drift: bool = True,
) -> TrackPosterior:
    """The posterior of h in y[n] = level + Σ h[n, lag] · u[n - lag] + autoregressive noise.

    h[n, lag] = μ[lag] + a Gaussian process in n for each lag, with hyperparameters that maximise
    the marginal likelihood. Each estimate uses the whole record, later samples included.

    The arguments are those of `tapwise.fit`. Several records share μ and the hyperparameters but
    fluctuate independently; they lie end to end along the result's time axis.
    """
    options: dict[str, Any] = {"noise_order": noise_order, "offset": offset, "at_rest": at_rest}
    options |= {"taps": taps, "first_lag": first_lag, "trim": trim, "drift": drift}
    dataset, _ = analysed(*paired_records(u, y), sample_rate, **options)
    issue_warnings(dataset)
    return TrackPosterior(dataset)


def analysed(
    inputs: Records,
    outputs: Records,
    sample_rate: float | None,
    *,
    taps: int,
    first_lag: int | None,
    trim: bool,
    drift: bool,
    **options: Any,
) -> tuple[xr.Dataset, Screening[Tracked]]:
    """The stored form, and the screening behind it. The options are those of `track`."""
    check_sample_rate(sample_rate)
    check_order(options["noise_order"])
    taps = whole_number(taps, "taps", 1)
    _check_size(inputs, outputs, taps)
    prepared = prepare(inputs, outputs, taps=taps, first_lag=first_lag, trim=trim, drift=drift)
    prepared = shortened(prepared, inputs.lengths)  # so that `predict` takes the input as it was

    lags = range(prepared.first_lag, prepared.first_lag + taps)
    screening = Screening(
        prepared.inputs, prepared.outputs, partial(_estimate, lags=lags, **options)
    )
    tracked = screening.fitted
    doubts = [tracked.doubts(output, prepared) for output in range(len(outputs.names))]
    dataset = with_verdict(
        with_rate(with_drift(tracked.dataset, *prepared.drift), sample_rate),
        screening.warnings + [doubt.message for own in doubts for doubt in own],
        prepared.notes + screening.notes,
        [not any(doubt.fails for doubt in own) for own in doubts],
    )
    return dataset, screening


def _estimate(
    inputs: Records,
    outputs: Records,
    *,
    lags: range,
    noise_order: int | None,
    offset: bool,
    at_rest: bool,
) -> Tracked:
    taps, signals = len(lags), Signals.join(inputs, outputs, lags, at_rest=at_rest, offset=offset)
    signals.require_rows(lags, max(FEWEST_ROWS, 2 * taps * len(inputs.names)))
    signals.require_rows(lags, FEWEST_ROWS + 4 * (noise_order or 0), noise_order or 0)

    shape = (sum(inputs.lengths), len(outputs.names), len(inputs.names), taps)
    mean, std = np.empty(shape, complex if signals.is_complex else float), np.empty(shape)
    variables: dict[str, Any] = {}
    summaries, noise_filters, spreads = [], [], []
    for output in range(len(outputs.names)):
        choice, log_bayes_factor = tuning.choose(signals, output, lags, noise_order)
        log.info("computing the posterior")
        solution, static = gp.solve(choice.design.statistics(choice.spacing), choice.fluctuation)
        scale = signals.y.scale[output]
        gain = np.repeat(scale / signals.u.scale, taps)
        solution = _in_user_units(solution, gain, signals.y.level[output], scale)
        variables |= solution_variables(solution, output)
        size, error = _fill(solution, mean[:, output], std[:, output])
        spreads.append((size, error))
        spread = gain * np.sqrt(static.noise_variance * choice.fluctuation.variances)
        noise_filters.append(choice.design.noise_filter)
        summaries.append(
            {
                "delay": checks.delays(size, error, lags),
                "fluctuation_std": spread.reshape(-1, taps),
                "noise_std": scale * np.sqrt(static.noise_variance) / choice.design.start_weight,
                "log_evidence": choice.log_evidence,
                "log_bayes_factor": log_bayes_factor,
                "time_scale": choice.fluctuation.time_scale,
                "damping": choice.fluctuation.damping,
                "knot_spacing": choice.spacing,
                "output_level": solution.level,
            }
        )
    for key in summaries[0]:
        values = np.array([summary[key] for summary in summaries])
        variables[key] = (("output", "input", "lag")[: values.ndim], values)
    variables["h_mean"] = (("time", "output", "input", "lag"), mean)
    variables["h_std"] = (("time", "output", "input", "lag"), std)
    variables["record_length"] = ("record", signals.lengths)

    dataset = posterior_dataset(
        "track",
        variables,
        records=(inputs, outputs),
        signals=signals,
        lags=lags,
        noise_filters=noise_filters,
        at_rest=at_rest,
    )
    time = np.arange(len(mean))
    dataset = dataset.assign_coords(time=("time", time, {"units": "samples"}))
    return Tracked(dataset, inputs, signals, lags, *np.swapaxes(spreads, 0, 1))


def _check_size(inputs: Records, outputs: Records, taps: int) -> None:
    unknowns = taps * len(inputs.names)
    if unknowns > MOST_TAPS:
        raise TapwiseError(
            f"Taps times inputs is {unknowns:,}, and track's limit is {MOST_TAPS}. Use fewer "
            "taps, since a long delay needs none, or decimate the signals (--decimate)."
        )
    # Each record also pays for the knots beyond its ends.
    values = (sum(inputs.lengths) + SPAN**2 * unknowns * len(inputs.lengths)) * unknowns
    if values * len(outputs.names) > MOST_VALUES:
        raise TapwiseError(
            f"The result would hold {values * len(outputs.names):,} values, and track's limit is "
            f"{MOST_VALUES:,}. Track shorter pieces, fewer taps or one output at a time."
        )


def _in_user_units(solution: gp.Solution, gain: Array, level: complex, scale: float) -> gp.Solution:
    """Rescale in place, since these arrays are most of the memory."""
    taps = len(gain)
    solution.coefficients[:] *= gain
    solution.loadings[:] *= gain[:, None]
    solution.factor[:] /= gain[(np.arange(taps)[:, None] + np.arange(SPAN * taps)) % taps]
    level_loadings = scale * solution.level_loadings
    return replace(solution, level=level + scale * solution.level, level_loadings=level_loadings)


def _fill(solution: gp.Solution, mean: Array, std: Array) -> tuple[Array, Array]:
    """Fill `mean` and `std` (time, input, lag), and return their root mean squares over time."""
    squares = np.zeros((2, *mean.shape[1:]))
    for at, means, variances in gp.tap_moments(solution):
        mean[at] = means.reshape(-1, *mean.shape[1:])
        std[at] = np.sqrt(variances.clip(min=0)).reshape(-1, *mean.shape[1:])
        squares += [np.sum(np.abs(mean[at]) ** 2, axis=0), np.sum(std[at] ** 2, axis=0)]
    size, error = np.sqrt(squares / len(mean))
    return size, error
