"""The subband engine's result. It answers the pipeline from its knots, since it may lack rows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tapwise.core.align.alignment import Alignment
from tapwise.core.constants import CLEAR_Z, EXCERPT_ROWS
from tapwise.core.diagnostics import common_checks
from tapwise.core.diagnostics.decomposition import Decomposition
from tapwise.core.diagnostics.residual_tests import ResidualTests, input_filter
from tapwise.core.findings import Finding, FindingType
from tapwise.core.numerics.arrays import Array, effective_count
from tapwise.core.records.signals import Records
from tapwise.ltv.engines.interface import Tracked
from tapwise.ltv.engines.subband.settings import SETTINGS
from tapwise.ltv.engines.subband.solve import Solution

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

    @property
    def error_floor(self) -> Array:
        return self.dataset.noise_std.values**2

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
        if solution.response_gain < common_checks.CLEAR_RESPONSE:
            return [common_checks.NO_RESPONSE(name, first_lag=lags[0], last_lag=lags[-1])]
        if np.any(missed < lags[0]):
            return [common_checks.EARLY_RESPONSE(name, lag=int(missed.min()))]
        if len(missed):
            return [common_checks.CUT_SHORT(name, last_lag=lags[-1])]
        if solution.unfollowed > SETTINGS.most_unfollowed:
            return [TOO_FAST(name, share=solution.unfollowed)]
        return []
