"""The subband engine's result: its stored form, and its answers to the pipeline's checks."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from tapwise.core.align.alignment import Alignment
from tapwise.core.constants import CLEAR_Z, EXCERPT_ROWS
from tapwise.core.diagnostics import common_checks, tap_tests
from tapwise.core.diagnostics.decomposition import Decomposition
from tapwise.core.diagnostics.residual_tests import ResidualTests, input_filter
from tapwise.core.findings import Finding, FindingType
from tapwise.core.numerics.arrays import Array, effective_count
from tapwise.core.records.signals import Records, Signals
from tapwise.core.results.posterior_dataset import described
from tapwise.ltv.engines.interface import Task, Tracked, with_rows
from tapwise.ltv.engines.output import output_variables
from tapwise.ltv.engines.subband.settings import SETTINGS
from tapwise.ltv.engines.subband.solve import Solution, solve
from tapwise.ltv.engines.subband.stored import STORED, SubbandOutput
from tapwise.ltv.limits import most_short_taps

TOO_FAST = FindingType(
    "change-too-fast",
    "failure",
    "About {share:.0%} of the response of {channel!r} changes faster than so long a response can "
    "be followed, or is not linear.",
    "Lower the level if the system distorts. If the two clocks differ by over 1,000 ppm, resample "
    "one of the signals. Up to 256 taps can be followed faster ({option.taps}, {option.decimate}).",
)


@dataclass(frozen=True)
class SubbandTracked(Tracked):
    solutions: list[Solution]
    weights_samples = True

    def suits(self, findings: list[Finding]) -> bool:
        """False for a radio link with so few lags that its paths can be tracked one by one."""
        inputs, outputs = self.task.inputs, self.task.outputs
        is_short = len(self.lags) * len(inputs.names) <= most_short_taps(inputs, outputs)
        return not (is_short and self.signals.is_complex)

    def realigned(self, alignment: Alignment) -> Alignment:
        if self.task.plan.has_fixed_start:
            return alignment
        is_far = self.lags.start > SETTINGS.most_taps or self.task.plan.peak < 0
        return alignment.with_first_lag(self.lags.start, is_far)

    def rules_out(self, inputs: Records) -> bool:
        """True if these `inputs` would not reduce the residual, so that no refit is needed."""
        signals, u = self.signals, self.signals.u
        given = (np.concatenate(inputs.arrays) - u.level) / u.scale
        change = np.zeros_like(u.values)
        change[:, signals.times] = np.nan_to_num(given.T - u.values[:, signals.times])
        gain = 0.0
        for solution in self.solutions:
            output = solution.history.simulated(change) * solution.known
            at = np.flatnonzero(output)
            weighted = output[at] / solution.noise_power[at // solution.hop]
            gain += np.vdot(weighted, solution.residual[at] - output[at] / 2).real
        return gain < CLEAR_Z**2

    @cached_property
    def simulated(self) -> Array:
        signals, times = self.signals, self.signals.times
        outputs = (each.history.simulated(signals.u.values) + each.level for each in self.solutions)
        values = np.column_stack([y[times] for y in outputs]) * signals.y.scale + signals.y.level
        return np.where(signals.has_input(self.lags)[times, None], values, np.nan)

    def hidden_rows(self, u: Array, y: Array) -> Array:
        """A tenth, in runs so long that the noise on either side says little about them."""
        run = 2 * self.solutions[0].hop
        return np.arange(len(y)) // run % 10 == 5

    def failures(self, output: int, alignment: Alignment) -> list[Finding]:
        name = self._names[output]
        found = self._check_input(name, alignment) or self._check(name, self.solutions[output])
        if not found and self._has_feedback(output, alignment):
            return [common_checks.UNMODELLED_FEEDBACK(name)]
        return found

    def _taps_at(self, output: int, times: Array) -> Array:
        return self.solutions[output].history.at(self.signals.times[times])

    def _check_input(self, name: str, alignment: Alignment) -> list[Finding]:
        """Fails like inputs, or one that repeats within the response. Tones get wide bands."""
        found, length = common_checks.check_distinct_inputs(name, self.signals), len(self.lags)
        if length > (period := alignment.survey.period or length):
            found.append(common_checks.POOR_EXCITATION(name, excited=period, possible=length))
        return found

    def _has_feedback(self, output: int, alignment: Alignment) -> bool:
        """Whether the input follows the noise. A response far from lag 0 is no plant in a loop."""
        if alignment.survey.kind != "steady" or not -len(self.lags) < self.lags[0] < len(self.lags):
            return False
        signals, solution = self.signals.head(4 * EXCERPT_ROWS), self.solutions[output]
        powers = np.abs(signals.u.values[0]) ** 2
        if effective_count(powers) < SETTINGS.steady_input_share * len(powers):
            return False  # speech repeats itself, and so seems to follow whatever the taps miss
        residual, known = solution.residual[: len(powers)], solution.known[: len(powers)]
        driven = (signals.y.values[output] - residual) * known
        noise_filter = input_filter(residual.astype(driven.dtype) / (residual.std() or 1), known)
        parts = Decomposition(driven, 0 * driven, known, noise_filter)
        return ResidualTests(signals, output, parts, self.lags[0]).has_biasing_feedback()

    def _check(self, name: str, solution: Solution) -> list[Finding]:
        lags, missed = self.lags, solution.missed_lags
        if np.any(missed < lags[0]):
            return [common_checks.EARLY_RESPONSE(name, lag=int(missed.min()))]
        if len(missed):
            return [common_checks.CUT_SHORT(name, last_lag=lags[-1])]
        if solution.unfollowed > SETTINGS.most_unfollowed:
            return [TOO_FAST(name, share=solution.unfollowed)]
        return []


def tracked(task: Task) -> SubbandTracked:
    inputs, plan, signals = task.inputs, task.plan, task.signals(task.plan.allowed)
    signals.require_rows(plan.lags, len(plan.lags) * len(inputs.names))
    if np.abs(signals.u.zero).max() < (1 if signals.is_complex else SETTINGS.least_level):
        signals = signals.with_whole_input()
    with threadpool_limits(1):  # the matrices are small
        solutions = solve(signals, plan)
    lags, edges = solutions[0].history.lags, _block_edges(signals, solutions[0])
    variables: dict[str, Any] = {}
    for output, solution in enumerate(solutions):
        variables |= output_variables(STORED, _knot_values(signals, output, solution), output)
    powers = [_powers(signals, *each, edges) for each in enumerate(solutions)]
    for name, values in zip(
        ("output_power", "residual_power"), np.swapaxes(powers, 0, 1), strict=True
    ):
        variables[name] = ("output", "block"), values
    summaries = [_summary(signals, *each) for each in enumerate(solutions)]
    dataset = task.dataset(signals, lags, summaries, variables)
    dataset.coords["block"] = "block", (edges[1:] + edges[:-1] - 1) / 2, described("block")
    is_short = len(lags) * len(inputs.names) <= most_short_taps(inputs, task.outputs)
    return SubbandTracked(
        task,
        signals,
        _with_rows(dataset, solutions[0].hop, is_short),
        solutions,
        switches=[[at.along_records(signals) for at in each.switches] for each in solutions],
        drift_left=solutions[0].drift_left,
    )


def _gains(signals: Signals, output: int) -> Array:
    """The factors that take taps (…, input, lag) from standard units to the user's."""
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


def _powers(signals: Signals, output: int, solution: Solution, edges: Array) -> list[Array]:
    """The mean squares of the output and of the residual, in the blocks between the `edges`."""
    known, scale = solution.known[signals.times], signals.y.scale[output]
    counts = np.add.reduceat(known, edges[:-1], dtype=int)
    return [
        scale**2
        * np.add.reduceat(np.abs(values[signals.times]) ** 2 * known, edges[:-1])
        / np.where(counts, counts, np.nan)
        for values in (signals.y.values[output], solution.residual)
    ]


def _summary(signals: Signals, output: int, solution: Solution) -> dict[str, Any]:
    scale, (knots, taps, lags) = signals.y.scale[output], solution.history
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
    }


def _time_scale(solution: Solution, variance: float) -> float:
    """The time scale of a Markov process with this `variance`, and steps of the taps' size."""
    steps = np.sum(np.abs(np.diff(solution.history.taps, axis=0)) ** 2, axis=(1, 2))
    in_knots = 2 * variance / steps.mean() if steps.any() else 1.0
    return solution.spacing * float(np.clip(in_knots, *SETTINGS.time_scale_range))


def _usual_step(length: int, hop: int) -> int:
    """The samples from one row of the result, or one block, to the next."""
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
    outputs = [SubbandOutput(dataset, output) for output in range(sizes["output"])]
    mean = np.stack([each.history.at(times) for each in outputs], 1)
    return with_rows(dataset, times, mean, np.stack([each.tap_stds(times) for each in outputs], 1))
