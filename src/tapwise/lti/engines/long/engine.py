"""The long engine, as `fit` sees it, and its result for one output."""

import numpy as np
from scipy import fft, signal

from tapwise.core.align.alignment import Alignment
from tapwise.core.constants import SPECTRUM_ROWS, SUSPECT_Z
from tapwise.core.diagnostics import common_checks, tap_tests
from tapwise.core.diagnostics.decomposition import Decomposition
from tapwise.core.diagnostics.residual_tests import ResidualTests
from tapwise.core.findings import Finding, FindingType
from tapwise.core.numerics import frames
from tapwise.core.numerics.arrays import Array
from tapwise.core.numerics.tiles import to_taps, to_tiles
from tapwise.core.options import Options
from tapwise.core.records.signals import Records, Signals
from tapwise.errors import TapwiseError
from tapwise.lti.engines.interface import Engine, Response, Task
from tapwise.lti.engines.long.layout import RecordLayout, tile_plan
from tapwise.lti.engines.long.settings import SETTINGS
from tapwise.lti.engines.long.solve import Convolution, along
from tapwise.lti.engines.long.tuning import Round, tune
from tapwise.lti.engines.long.whitened import Whitened
from tapwise.lti.engines.taps import Taps

FEWEST_PARAMETERS = 100
NOT_CONVERGED = FindingType(
    "not-converged",
    "failure",
    "The long engine did not converge for {channel!r}, so its bands cannot be trusted.",
    "Use fewer taps ({option.taps}), or a longer record with fewer gaps and a broader-band input.",
)


class LongEngine(Engine):
    priors = ("long",)
    is_tested_for_feedback = False
    finds_slow_tails = True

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
        return found


def long_response(engine: Engine, task: Task) -> Response:
    signals, options, plan = task.signals, task.options, tile_plan(task.alignment, task.options)
    frame, most = plan.frame, plan.frames_for(len(plan.lags))
    # Records must lie further apart than the taps reach.
    room = (
        most * frame * (len(signals.lengths) > 1)
        + max(-plan.lags.start, 0)
        + SETTINGS.highest_order
    )
    layout = RecordLayout.of(signals, task.output, plan.lags.start, room, options.at_rest)
    count, reach = plan.frames_for(plan.length), layout.affordable(plan.extent)
    data = Whitened(layout, np.ones(1), frame, count, reach, signals.offset, plan.kind)
    if data.rows.sum() < max(SPECTRUM_ROWS, frame):
        raise TapwiseError(
            "The gaps in the input leave too few samples for the long engine. Use another prior."
        )
    last, visible = tune(data, min(plan.onset // frame, count - 1), most, options.noise_order)

    mean = to_taps(last.mean)[:, : len(plan.lags)]
    if not task.length_is_given:
        count = min(int(SETTINGS.spare_length * visible) + 2, last.data.count)
        mean = mean[:, : count * frame - frame // 2]
        if count > visible + 1 and mean.shape[1] < len(plan.lags):
            # An abrupt end would spread the tail's low frequencies over all the others.
            mean[:, -frame:] *= np.cos(np.linspace(0, np.pi / 2, frame)) ** 2
    return _response(engine, task, last, _taps(last, mean, plan.frames_for(mean.shape[1])))


def modes_needed(taps: Taps) -> int:
    """The most clear peaks in the spectrum of any input's taps, or of what follows their largest.

    A strong direct path fills the gaps between the peaks of the rest.
    """
    assert taps.tiles is not None
    counts = []
    for mean, variances in zip(taps.mean, taps.tiles, strict=True):
        frame, later = variances.shape[1], int(np.abs(mean).argmax()) + SETTINGS.direct_lags
        tail = mean * ((np.arange(len(mean)) - later) / SETTINGS.direct_lags).clip(0, 1)
        counts += [_clear_peaks(mean, variances), _clear_peaks(tail, variances[later // frame :])]
    return max(counts)


def _clear_peaks(mean: Array, variances: Array) -> int:
    magnitude = np.abs(fft.rfft(mean, fft.next_fast_len(2 * len(mean), real=True)))
    bands = np.arange(len(magnitude)) * variances.shape[1] // len(magnitude)
    error = np.sqrt(variances.shape[1] * variances.sum(0))[bands]
    level = 20 * np.log10(magnitude + 2 * error + 1e-100)
    peaks = signal.find_peaks(
        level, level.max() - SETTINGS.peak_range, prominence=SETTINGS.peak_prominence
    )[0]
    return int(np.sum(magnitude[peaks] > SETTINGS.peak_z * error[peaks]))


def _taps(last: Round, mean: Array, count: int) -> Taps:
    """The taps' posterior, with an exact variance of the gain: tiles are too coarse for it."""
    data, variances = last.data, last.variances
    length, columns, gain_variances = mean.shape[1], [], []
    for source in range(len(mean)):
        ones = np.zeros((len(mean), data.count * data.frame))
        ones[source, :length] = 1
        weights = to_tiles(ones, data.frame)
        covariances = last.colour * along(
            data.equations, weights, last.prior / last.colour, data.information
        )
        from_tiles = np.sum(weights**2 * variances)
        exact = max(np.sum(weights * covariances), from_tiles)
        columns.append(
            to_taps(covariances)[:, :length].ravel() * np.sqrt(exact - from_tiles) / exact
        )
        gain_variances.append(exact)
    gain = mean.sum(1), np.array(gain_variances)
    return Taps(mean, np.column_stack(columns), True, *gain, tiles=variances[:, :count])


def _response(engine: Engine, task: Task, last: Round, taps: Taps) -> Response:
    signals, data, layout = task.signals, last.data, last.data.layout
    # The engine's input is measured from its resting value, and the result's from its mean.
    driven = Convolution(layout.x, taps.mean.shape[1])(taps.mean) + taps.gain @ layout.resting
    left, counts = (layout.y - driven) * data.complete, _sums(layout, data.complete)
    level = left.sum() / counts.sum() * signals.offset
    levels = np.where(counts, _sums(layout, left) / counts.clip(min=1), level) * signals.offset
    level_variance = signals.offset * last.colour[0] / max(data.a.sum() ** 2 * data.rows.sum(), 1.0)

    on_axis = np.zeros((3, signals.y.values.shape[1]))
    for row, values in zip(on_axis, (driven, layout.has_input(data.reach)), strict=False):
        row[signals.times] = np.concatenate([values[span] for span in layout.spans])
    on_axis[2, signals.times] = np.repeat(levels, signals.lengths)
    decomposition = Decomposition(on_axis[0], on_axis[2], on_axis[1] > 0, data.a / data.a[0])
    errors = left @ left - signals.offset * counts @ levels**2
    return Response(
        engine=engine,
        prior=engine.priors[0],
        score=_score(last),
        taps=taps,
        decomposition=decomposition,
        simulation=decomposition,
        noise_variance=errors
        / max(counts.sum() - last.decided.sum(), SETTINGS.least_free_share * counts.sum()),
        level=level,
        level_variance=level_variance,
        has_record_levels=bool(np.ptp(levels) ** 2 > SUSPECT_Z**2 * len(levels) * level_variance),
        trend=None,
        integrates=np.zeros(len(taps.mean), bool),
        start=layout.start,
        parameters=float(last.decided.sum()),
        findings=() if last.has_converged else (NOT_CONVERGED(task.name),),
    )


def _sums(layout: RecordLayout, values: Array) -> Array:
    return np.array([values[span].sum() for span in layout.spans])


def _score(last: Round) -> float:
    """The log evidence, with the diagonal's determinant. Rows left out count as the others do."""
    data = last.data
    rows, measured = data.rows.sum(), data.layout.measured.sum()
    misfit = last.residual @ last.residual + np.sum(last.colour * last.mean**2 / last.prior)
    likelihood = -measured / 2 * (np.log(2 * np.pi * misfit / rows / data.a[0] ** 2) + 1)
    return float(
        likelihood - np.log1p(last.prior * last.information).sum() / 2 - SETTINGS.tuning_cost
    )
