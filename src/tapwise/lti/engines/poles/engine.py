"""The poles engine, as `fit` sees it."""

from dataclasses import replace

import numpy as np

from tapwise.core.align.survey import LOOK_BACK
from tapwise.core.caller import option
from tapwise.core.constants import ROUTINE_LAGS, ROWS_PER_TERM
from tapwise.core.diagnostics import tap_tests
from tapwise.core.diagnostics.common_checks import POOR_EXCITATION, check_distinct_inputs
from tapwise.core.diagnostics.residual_tests import ResidualTests
from tapwise.core.findings import Finding
from tapwise.errors import TapwiseError
from tapwise.lti.engines.dense import DenseEngine
from tapwise.lti.engines.interface import Response, Task
from tapwise.lti.engines.poles.average import average
from tapwise.lti.engines.poles.problem import PoleProblem, pole_problem
from tapwise.lti.engines.poles.search.greedy import Hints
from tapwise.lti.engines.poles.search.strategy import plausible_models
from tapwise.lti.engines.poles.settings import SETTINGS


class PolesEngine(DenseEngine):
    priors = ("poles",)
    is_finite = False

    def fit(self, task: Task) -> Response:
        if (problem := self.problem(task, task.lags.start)) is None:
            raise TapwiseError(
                "The poles engine cannot take these records: the input has too many gaps, or there "
                f"are over {SETTINGS.most_input_values:,} values. Use the default prior, or "
                f"decimate ({option.decimate})."
            )
        return self.search(task, problem)

    def fit_closed_loop(self, task: Task, first_lag: int) -> Response | None:
        problem = self.problem(task, first_lag)
        return self.search(task, replace(problem, feedback=True)) if problem else None

    def problem(self, task: Task, first_lag: int) -> PoleProblem | None:
        """None if the engine cannot take this output."""
        signals, options = task.signals, task.options
        longest = max(task.lags.stop, min(int(signals.lengths.max()) // 2, LOOK_BACK))
        delays = range(first_lag, task.lags.stop if task.length_is_given else longest)
        if not delays or signals.lengths.sum() * task.inputs > SETTINGS.most_input_values:
            return None
        problem = pole_problem(signals, task.output, delays, options.noise_order, options.at_rest)
        has_most = problem.rows >= SETTINGS.least_row_share * problem.measured_rows
        return (
            problem if has_most and 0 < len(problem.stretches) <= SETTINGS.most_stretches else None
        )

    def search(self, task: Task, problem: PoleProblem, hints: Hints | None = None) -> Response:
        hints, lags = hints or Hints([None] * problem.inputs), task.initial_lags
        # Stretches that are too short are left out, and taken to score as the others do.
        left_out = problem.measured_rows - problem.rows
        scale = 1 + left_out / problem.rows * (left_out > 2 * ROWS_PER_TERM)
        earlier = task.earlier[task.output] if task.earlier else None
        models = plausible_models(problem, hints._replace(rival=hints.rival / scale), earlier)
        lags = lags if task.length_is_given else lags[:ROUTINE_LAGS]
        response = average(self, task, models, lags)
        return replace(response, score=scale * response.score)

    def with_free_taps(
        self, task: Task, problem: PoleProblem, hints: Hints, finite: Response, best: Response
    ) -> Response:
        """For echoes with a slow tail: free taps up to the last echo of the `finite` response."""
        mean, std = finite.taps.mean, finite.taps.std
        least_jump = np.maximum(SETTINGS.echo_share * np.abs(mean).max(), 6 * std[:, 1:])
        taps = int(np.flatnonzero((np.abs(np.diff(mean)) > least_jump).any(0)).max(initial=0)) + 2
        if not 2 < taps * problem.inputs <= min(SETTINGS.most_free_taps, problem.rows // 8):
            return best
        other = self.search(task, problem, hints._replace(taps=taps, effort=hints.effort / 2))
        return other if other.score > best.score else best

    def checks(self, task: Task, response: Response, tests: ResidualTests) -> list[Finding]:
        if task.is_excited_too_early() and response.start != "unknown":
            return check_distinct_inputs(task.name, task.signals)
        lags, inputs = task.initial_lags, task.inputs
        excited, possible = tap_tests.excited_directions(task.signals, task.output, lags)
        # A few modes need only a few frequencies, but some must be left over to check them.
        needed = max(inputs * (4 * response.modes.shape[1] + 3), (inputs - 1) * len(lags) + 1)
        is_poor = excited < min(needed, possible)
        return [POOR_EXCITATION(task.name, excited=excited, possible=possible)] if is_poor else []
