"""Every output's changing response, as the pipeline screens, checks and stores it."""

from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np
import xarray as xr

from tapwise.core.align.alignment import Alignment
from tapwise.core.constants import STRONG_EVIDENCE
from tapwise.core.diagnostics import common_checks, held_out, tap_tests
from tapwise.core.diagnostics.decomposition import Decomposition
from tapwise.core.diagnostics.residual_tests import ResidualTests
from tapwise.core.findings import Finding, FindingType
from tapwise.core.numerics.arrays import Array
from tapwise.core.records.signals import Records, Signals
from tapwise.ltv.lag_plan import LagPlan, tones_in
from tapwise.ltv.model_findings import band_findings
from tapwise.ltv.posterior import TrackPosterior
from tapwise.ltv.settings import SETTINGS
from tapwise.ltv.stored_output import output_variables
from tapwise.ltv.switches import Switch, switch_finding
from tapwise.ltv.tuning import lag_choice

CONSTANT_INPUT_SIZE = FindingType(
    "input-size-constant",
    "note",
    "The size of {channel!r} hardly changes, so a fluctuation too fast to follow cannot be told "
    "from noise.",
    "To see one, use an input whose size varies.",
)


@dataclass(frozen=True)
class Tracked:
    """`sizes` and `errors` are the taps' root mean squares over time: (output, input, lag).

    `scatter` (time, output) is how far each output sample should stray, relative to the others.
    """

    dataset: xr.Dataset
    inputs: Records
    signals: Signals
    plan: LagPlan
    sizes: Array
    errors: Array
    scatter: Array
    model_findings: list[Finding]
    switches: list[list[Switch]]
    weights_samples = False

    @property
    def lags(self) -> range:
        return self.plan.lags

    def rules_out(self, inputs: Records) -> bool:
        return False

    def outscores(self, other: "Tracked") -> bool:
        return bool(
            (self.dataset.log_evidence - other.dataset.log_evidence).sum() > STRONG_EVIDENCE
        )

    @cached_property
    def simulated(self) -> Array:
        posterior = TrackPosterior(self.dataset.assign_attrs(output_is_vector=0))
        simulated = np.concatenate(posterior.predict(self.inputs.arrays).mean)
        valid = self.signals.has_input(self.lags)[self.signals.times]
        return np.where(valid[:, None], simulated, np.nan)

    @property
    def baseline(self) -> Array:
        return np.zeros((1, len(self.sizes)))

    @property
    def error_floor(self) -> Array:
        return np.zeros(len(self.sizes))

    def hidden_rows(self, u: Array, y: Array) -> Array:
        return held_out.short_runs(len(y))

    def stored(self, alignment: Alignment) -> xr.Dataset:
        """Taps that move absorb an error in the carrier offset. Still ones turn with it."""
        dataset, lengths = self.dataset, self.inputs.lengths
        is_still = (dataset.log_bayes_factor.values < 0) & bool(alignment.carrier.offset)
        for output in (k for k, still in enumerate(is_still) if still):
            if f"phase_std_{output}" in dataset:
                continue
            turn = np.hstack([np.arange(length) - length / 2 + 0.25 for length in lengths])
            std = 2 * np.pi * alignment.carrier.std * np.abs(turn)
            values = {"phase_std": std, "phase_correlation": np.sign(turn * np.roll(turn, 1))}
            wider = dataset.h_std.copy()
            wider[:, output] = np.hypot(
                wider[:, output], std[:, None, None] * abs(dataset.h_mean[:, output])
            )
            dataset = dataset.assign(output_variables(values, output) | {"h_std": wider})
        return dataset

    def checks(self, alignment: Alignment) -> list[Finding]:
        found = [finding for k in range(len(self.sizes)) for finding in self._check(k, alignment)]
        sizes = np.abs(self.signals.u.values[:, self.signals.u.known.all(0)])
        is_constant = sizes.std(1) < SETTINGS.steady_size * sizes.mean(1)
        found += [CONSTANT_INPUT_SIZE(u) for u in compress(self.inputs.names, is_constant)]
        rate = alignment.source.sample_rate
        found += band_findings(self.signals, self.inputs.names, rate)
        for output, name in enumerate(self.dataset.output.values):
            taps = self.dataset.h_mean.values[:, output]
            for switch in self.switches[output]:
                found.append(switch_finding(str(name), switch, taps[list(switch)], rate))
        return found + self.model_findings

    def missed_lags(self) -> Array:
        """Those at which some output has a tap that was not tracked, if the plan may grow."""
        if self.plan.is_complete:
            return self.plan.needed[:0]
        residuals = map(self._residual, range(len(self.sizes)))
        found = [
            self.plan.missed_in(self.signals, each, SETTINGS.false_alarm) for each in residuals
        ]
        return np.unique(np.concatenate(found))

    def _residual(self, output: int) -> Array:
        return self._decompose(output).residual(self.signals, output)[0]

    def _shown_in_residual(self, output: int, lags: range) -> Array:
        tested = range(min(lags.start, self.lags.start), max(lags.stop, self.lags.stop))
        shown = lag_choice.shown_in(self.signals, self._residual(output), tested)
        return shown[lags.start - tested.start :][: len(lags)]

    def _check(self, output: int, alignment: Alignment) -> list[Finding]:
        signals, lags, name = self.signals, self.lags, str(self.dataset.output.values[output])
        size = self.sizes[output]
        error = self.errors[output]
        decomposition = self._decompose(output)
        tests = ResidualTests(
            signals, output, decomposition, alignment.earliest_lag, alignment.survey.look_ahead
        )
        found = self._check_excitation(output, name)
        if max(
            len(lags), len(self.plan.near)
        ) >= SETTINGS.fewest_taps_tested and not common_checks.has_response(size, error, tests):
            return [*found, common_checks.NO_RESPONSE(name, first_lag=lags[0], last_lag=lags[-1])]
        later = range(lags.stop, lags.stop + SETTINGS.lags_beyond)
        if tap_tests.is_cut_short(size, error) and self._shown_in_residual(output, later).any():
            return [*found, common_checks.CUT_SHORT(name, last_lag=lags[-1])]
        found += common_checks.check_residual(name, tests, lags, is_finite=True)
        if not found and tests.has_biasing_feedback():
            found.append(common_checks.UNMODELLED_FEEDBACK(name))
        if self.dataset.white_covariance[output].any():
            return found  # its error is meant to come with the input
        return found or common_checks.check_simulation(name, signals, output, decomposition)

    def _check_excitation(self, output: int, name: str) -> list[Finding]:
        """A narrow band is no fault: the error bars and a note say what it leaves open."""
        signals, lags = self.signals, self.lags[: SETTINGS.most_taps]
        found = common_checks.check_excitation(name, signals, output, lags)
        if found and len(signals.u.values) == 1:
            more = range(lags.start, lags.start + SETTINGS.most_taps)
            return found if tones_in(signals, signals.affordable_lags(more, 2)) else []
        return found

    def _decompose(self, output: int) -> Decomposition:
        signals, fitted = self.signals, self.dataset.isel(output=output)
        simulated = (self.simulated[:, output] - signals.y.level[output]) / signals.y.scale[output]
        driven = np.zeros(signals.y.values.shape[1], simulated.dtype)
        driven[signals.times] = np.nan_to_num(simulated)
        noise_filter = fitted.noise_filter.values[: int(fitted.noise_order) + 1]
        return Decomposition(driven, 0 * driven, signals.has_input(self.lags), noise_filter)
