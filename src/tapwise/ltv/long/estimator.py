"""Every output's long response from one set of records, as the stored form."""

from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from tapwise.core.diagnostics import tap_tests
from tapwise.core.numerics.arrays import Array
from tapwise.core.options import Options
from tapwise.core.records.signals import Records, Signals
from tapwise.core.results.posterior_dataset import described, posterior_dataset
from tapwise.ltv.engines.subband.engine import Solution, solve
from tapwise.ltv.engines.subband.length import LongPlan
from tapwise.ltv.limits import most_short_taps
from tapwise.ltv.long.stored import LongOutput, long_variables
from tapwise.ltv.long.tracked import LongTracked
from tapwise.ltv.settings import SETTINGS


def long_tracked(
    inputs: Records, outputs: Records, *, plan: LongPlan, options: Options
) -> LongTracked:
    signals = Signals.join(
        inputs, outputs, plan.allowed, at_rest=options.at_rest, offset=options.offset
    )
    signals.require_rows(plan.lags, len(plan.lags) * len(inputs.names))
    if np.abs(signals.u.zero).max() < (1 if signals.is_complex else SETTINGS.least_level):
        signals = signals.with_whole_input()
    with threadpool_limits(1):  # the matrices are small
        solutions = solve(signals, plan)
    variables: dict[str, Any] = {"record_length": ("record", signals.lengths)}
    summaries = []
    for output, solution in enumerate(solutions):
        variables |= long_variables(_knot_values(signals, output, solution), output)
        summaries.append(_summary(signals, output, solution))
    for name in summaries[0]:
        values = np.array([summary[name] for summary in summaries])
        axes = ("block",) if name.endswith("_power") else ("input", "lag")
        variables[name] = ("output", *axes)[: values.ndim], values
    lags, white = solutions[0].history.lags, [np.ones(1)] * len(solutions)
    dataset = posterior_dataset(
        "track", variables, (inputs, outputs), signals, lags, white, options
    )
    edges = _block_edges(signals, solutions[0])
    dataset.coords["block"] = "block", (edges[1:] + edges[:-1] - 1) / 2, described("block")
    is_short = len(lags) * len(inputs.names) <= most_short_taps(inputs, outputs)
    return LongTracked(_with_rows(dataset, solutions[0].hop, is_short), signals, plan, solutions)


def _gains(signals: Signals, output: int) -> Array:
    """From standard units to the user's, for taps (…, input, lag)."""
    return (signals.y.scale[output] / signals.u.scale)[:, None]


def _knot_values(signals: Signals, output: int, solution: Solution) -> dict[str, Array]:
    (knots, taps, _), errors, gains = solution.history, solution.errors, _gains(signals, output)
    return {
        "knot_time": signals.along_records(knots),
        "knot_taps": gains * taps,
        "knot_std": gains * errors.std,
        "knot_misfit": gains * errors.misfit,
        "knot_correlation": np.append(errors.correlation, 1.0),
        "knot_starts_switch": np.isin(knots, [s.start for s in solution.switches]).astype(np.int8),
        "error_spectrum": errors.spectrum,
    }


def _summary(signals: Signals, output: int, solution: Solution) -> dict[str, Any]:
    scale, (knots, taps, lags) = signals.y.scale[output], solution.history
    times, edges = signals.times, _block_edges(signals, solution)[:-1]
    known = solution.known[times]
    counts = np.add.reduceat(known, edges, dtype=int)

    def by_block(values: Array) -> Array:
        sums = np.add.reduceat(np.abs(values[times]) ** 2 * known, edges)
        return scale**2 * sums / np.where(counts, counts, np.nan)

    spans = np.convolve(np.diff(knots), [1, 1]) if len(knots) > 1 else None
    variances = np.average(np.abs(taps - np.average(taps, 0, spans)) ** 2, 0, spans)
    residual_power = np.mean(np.abs(solution.residual[solution.known]) ** 2)
    return {
        "delay": tap_tests.delays(*solution.tap_sizes(), lags),
        "fluctuation_std": _gains(signals, output) * np.sqrt(variances),
        "noise_std": scale * np.sqrt(residual_power / (1 - solution.absorbed)),
        "log_evidence": solution.log_evidence,
        "log_bayes_factor": solution.log_bayes_factor,
        "time_scale": _time_scale(solution, variances.sum()),
        "damping": SETTINGS.damping_range[1],
        "knot_spacing": solution.spacing,
        "output_level": signals.y.level[output] + scale * solution.level,
        "output_level_std": scale * solution.level_std,
        "output_power": by_block(signals.y.values[output]),
        "residual_power": by_block(solution.residual),
    }


def _time_scale(solution: Solution, variance: float) -> float:
    """That of a first-order Markov process with this `variance`, and steps of the taps' size."""
    steps = np.sum(np.abs(np.diff(solution.history.taps, axis=0)) ** 2, axis=(1, 2))
    in_knots = 2 * variance / steps.mean() if steps.any() else 1.0
    return solution.spacing * float(np.clip(in_knots, *SETTINGS.time_scale_range))


def _usual_step(length: int, hop: int) -> int:
    """Between rows or blocks, in samples."""
    return hop * int(np.clip(length // (hop * SETTINGS.fewest_long_rows), 1, SETTINGS.hops_per_row))


def _block_edges(signals: Signals, solution: Solution) -> Array:
    length = int(signals.lengths.sum())
    count = np.clip(length // _usual_step(length, solution.hop), 1, SETTINGS.most_blocks)
    return np.linspace(0, length, count + 1).astype(int)


def _with_rows(dataset: xr.Dataset, hop: int, is_short: bool) -> xr.Dataset:
    """With the taps' mean and deviation at evenly spaced times; or at all, if it `is_short`."""
    length, sizes = int(dataset.record_length.sum()), dataset.sizes
    step, row = _usual_step(length, hop), sizes["output"] * sizes["input"] * sizes["lag"]
    while length // step * row > SETTINGS.most_row_values:
        step *= 2
    times = np.arange(0, length, 1 if is_short else step)
    outputs = [LongOutput(dataset, output) for output in range(sizes["output"])]
    dataset.coords["time"] = "time", times, {"units": "samples", "long_name": "time"}
    for name, rows in (
        ("h_mean", [each.history.at(times) for each in outputs]),
        ("h_std", [each.tap_stds(times) for each in outputs]),
    ):
        dataset[name] = ("time", "output", "input", "lag"), np.stack(rows, 1), described(name)
    return dataset
