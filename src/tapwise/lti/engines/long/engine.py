"""The long engine, as `fit` sees it."""

import numpy as np

from tapwise.core.align.alignment import Alignment
from tapwise.core.constants import SPECTRUM_ROWS
from tapwise.core.diagnostics import common_checks, tap_tests
from tapwise.core.diagnostics.residual_tests import ResidualTests
from tapwise.core.findings import Finding
from tapwise.core.numerics import frames
from tapwise.core.options import Options
from tapwise.core.records.signals import Records, Signals
from tapwise.errors import TapwiseError
from tapwise.lti.engines.interface import Engine, Response, Task
from tapwise.lti.engines.long.response import long_response
from tapwise.lti.engines.long.settings import SETTINGS
from tapwise.lti.engines.long.tile_plan import tile_plan

FEWEST_PARAMETERS = 100


class LongEngine(Engine):
    priors = ("long",)
    is_tested_for_feedback = False
    models_noise_bursts = finds_slow_tails = True

    def plan(
        self, inputs: Records, outputs: Records, alignment: Alignment, options: Options
    ) -> Task:
        if alignment.is_complex:
            raise TapwiseError("The long engine takes real signals. Use the default prior.")
        # Screening may take a hit for a spike, and so many taps could explain any output by noise.
        if alignment.survey.kind == "hits" and alignment.survey.span is not None:
            now, before = (np.nanstd(np.vstack(u.arrays), 0) for u in (inputs, alignment.inputs))
            if np.any(now < before / 2):
                raise TapwiseError("Without its hits, the input is only its sensor's noise.")
        plan = tile_plan(alignment, options)
        first = plan.lags[:1]
        signals = Signals.join(
            inputs, outputs, first, at_rest=options.at_rest, offset=options.offset
        )
        signals.require_rows(first, max(SPECTRUM_ROWS, plan.length // 4))
        return Task(alignment, options, signals, plan.lags, plan.length)

    def fit(self, task: Task) -> Response:
        return long_response(self, task)

    def delay_bands(self, response: Response, length: int) -> list[tap_tests.DelayBand]:
        """Small taps ahead of the onset, as an audio converter's filter makes, do not count."""
        bands = []
        for mean, std in zip(response.taps.mean, response.taps.std, strict=True):
            band = tap_tests.delay_band(mean, std, sizeable=True)
            if band is None and response.parameters > FEWEST_PARAMETERS:
                # Frequencies that the input lacks leave every tap open, but not where they begin.
                band = tap_tests.delay_band(mean, 0 * std, sizeable=True)
            bands.append(band)
        return bands

    def checks(self, task: Task, response: Response, tests: ResidualTests) -> list[Finding]:
        """Checks for a controller and for like inputs, neither of which its bands allow for."""
        name, survey, length = task.name, task.alignment.survey, response.taps.mean.shape[1]
        bands = SETTINGS.excitation_bands
        spectra = frames.powers(task.signals.u.values, bands).mean(1)
        weakest = tap_tests.WEAKEST_EXCITATION * spectra.mean(1, keepdims=True)
        excited = np.sum(spectra > weakest, 1).min()
        found = common_checks.check_distinct_inputs(name, task.signals)
        is_narrow = excited < SETTINGS.least_excited_share * bands
        if is_narrow or length > (survey.period or length):
            count = length * excited // bands if is_narrow else survey.period
            found.append(common_checks.POOR_EXCITATION(name, excited=count, possible=length))
        if (
            survey.kind == "steady"
            and not task.alignment.was_moved
            and tests.has_biasing_feedback()
        ):
            found.append(common_checks.UNMODELLED_FEEDBACK(name))
        if survey.kind == "hits" and (share := _share_left_ringing(task, tests)):
            found.append(common_checks.POOR_SIMULATION(name, fit_percent=100 * (1 - share**0.5)))
        return found


def _share_left_ringing(task: Task, tests: ResidualTests) -> float:
    """The residual's share of the output's variance, if the hit set it off; or 0.

    A mode that outlasts the record looks like a tone in the noise, but is absent before the hit.
    """
    changes, y = tap_tests.input_changes(task.signals), task.signals.y.values[task.output]
    known = task.signals.y.known[task.output]
    before = y[known & ~np.logical_or.accumulate(changes > changes.max() / 100)]
    left = np.var(tests.residual[tests.rows])
    is_set_off = len(before) >= 16 and left > common_checks.BURST_RATIO**2 * np.var(before)
    return float(left * (is_set_off and left > common_checks.LEAST_BURST_ERROR**2))
