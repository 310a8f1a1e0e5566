"""Every output's changing response from one set of records, as the stored form."""

import logging
from typing import Any

import numpy as np
import xarray as xr
from scipy import ndimage, signal
from threadpoolctl import threadpool_limits

from tapwise.core.constants import NEGLIGIBLE_NOISE, NOISE_FLOOR, ROUNDING
from tapwise.core.diagnostics import tap_tests
from tapwise.core.findings import Finding
from tapwise.core.numerics.arrays import Array, batches, delayed
from tapwise.core.records.signals import Signals
from tapwise.core.results.quantities import root_of
from tapwise.ltv.engines.interface import Task, with_rows
from tapwise.ltv.engines.spline.law import estimated
from tapwise.ltv.engines.spline.model.design import Design
from tapwise.ltv.engines.spline.model.solved import Averages, Solved
from tapwise.ltv.engines.spline.settings import SETTINGS
from tapwise.ltv.engines.spline.side_errors import pause_variables
from tapwise.ltv.engines.spline.stored import SplineOutput, spline_variables
from tapwise.ltv.engines.spline.tracked import SplineTracked, model_findings
from tapwise.ltv.engines.spline.tuning.delay_subspace import (
    sizes_if_alone,
    tap_gram,
    unexcited_covariance,
)
from tapwise.ltv.engines.spline.tuning.model import TunedModel, choose_all
from tapwise.ltv.engines.spline.tuning.switch_search import cut_at, switches_in
from tapwise.ltv.law import estimate, spectrum
from tapwise.ltv.law.estimate import LawEstimate
from tapwise.ltv.narrow_band import input_band
from tapwise.ltv.switches import Switch

log = logging.getLogger(__name__)


def tracked(task: Task) -> SplineTracked:
    inputs, outputs, plan = task.inputs, task.outputs, task.plan
    lags, noise_order, signals = plan.lags, task.options.noise_order, task.signals(plan.lags)
    taps = len(lags) * len(inputs.names) if plan.active is None else len(plan.active)
    signals.require_rows(lags, max(SETTINGS.fewest_rows, 2 * taps))
    signals.require_rows(lags, SETTINGS.fewest_rows + 4 * (noise_order or 0), noise_order or 0)
    with threadpool_limits(1 if taps <= SETTINGS.most_taps_on_one_thread else None):
        switches = [
            switches_in(Design(signals, output, lags, active=plan.active))
            for output in range(len(outputs.names))
        ]
        signals = cut_at(signals, switches) if any(switches) else signals
        signals, models = choose_all(signals, lags, noise_order, plan.active)
        switches = [[switch.along_records(signals) for switch in found] for found in switches]
        result = _Result(signals, lags, outputs.names, switches)
        while models:
            result.add(models.pop(0))
    variables = result.solutions | estimate.stacked(result.laws, result.edges)
    if len(signals.lengths) > len(inputs.lengths):
        variables["piece_length"] = "piece", signals.lengths
    dataset = task.dataset(signals, lags, result.summaries, variables, result.noise_filters)
    dataset = with_rows(dataset, np.arange(len(result.mean)), result.mean, result.std)
    _add_side_errors(dataset)
    return SplineTracked(
        task,
        signals,
        dataset,
        result.spreads,
        result.scatter,
        findings=result.findings,
        switches=switches,
    )


class _Result:
    """Gathers the outputs one by one, so that only one posterior's working arrays are held."""

    def __init__(
        self, signals: Signals, lags: range, names: list[str], switches: list[list[Switch]]
    ) -> None:
        self._switches = switches
        self._signals, self._lags, self._names = signals, lags, names
        self.edges = spectrum.band_edges(int(signals.lengths.max()))
        shape = (signals.lengths.sum(), len(signals.y.values), len(signals.u.values), len(lags))
        self.mean = np.zeros(shape, complex if signals.is_complex else float)
        self.std, self.scatter = np.zeros(shape), np.ones(shape[:2])
        self.noise_filters: list[Array] = []
        self.spreads: list[tuple[Array, Array]] = []
        self.findings: list[Finding] = []
        self.solutions: dict[str, Any] = {}
        self.summaries: list[dict[str, Any]] = []
        self.laws: list[dict[str, Any]] = []

    def add(self, model: TunedModel) -> None:
        log.info("computing the posterior")
        signals, output, solved = self._signals, len(self.laws), model.solved()
        scale, design, fluctuation = signals.y.scale[output], solved.design, solved.fluctuation
        gain = np.repeat(scale / signals.u.scale, len(self._lags))
        self._fill(solved, output, gain)
        averages = solved.tap_averages()
        law = estimated(solved, averages, self.edges, varies=model.log_bayes_factor > 0)
        unseen, unfitted = _unseen_errors(solved, averages, model.left_out)
        size, error = np.zeros(len(gain)), unfitted.copy()
        size[design.support], error[design.support] = _spreads(
            law, averages, unfitted[design.support]
        )
        law = law.among_all_taps(design.support, unseen, unfitted)
        self.laws.append(law.variables(self.edges, gain))

        by_lag, variances = self.mean.shape[2:], law.covariance.diagonal().real
        size, error = ((gain * spread).reshape(by_lag) for spread in (size, error))
        self.spreads.append((size, error))
        self.noise_filters.append(design.a)
        self.scatter[:, output] = _scatter(solved, averages)
        for switch in self._switches[output]:
            self.scatter[switch.start + 1 : switch.stop, output] = np.inf
        self.findings += model_findings(solved, self._names[output])
        self._store(solved, output, gain, unseen, unfitted)
        timing = fluctuation.timing if fluctuation.shared else min(fluctuation.own)
        self.summaries.append(
            {
                "delay": _delays(size, error, design, averages),
                "fluctuation_std": (gain * np.sqrt(variances)).reshape(by_lag),
                "noise_std": scale * np.sqrt(solved.noise_variance),
                "log_evidence": model.score,
                "log_bayes_factor": model.log_bayes_factor,
                "time_scale": timing.time_scale,
                "damping": timing.damping,
                "knot_spacing": solved.solution.knots.spacing,
                "output_level": signals.y.level[output] + scale * solved.solution.level,
                "output_level_std": scale * np.linalg.norm(solved.solution.level_loadings),
            }
        )

    def _fill(self, solved: Solved, output: int, gain: Array) -> None:
        design, white = solved.design, solved.white_covariance.diagonal().real
        places, gain = np.divmod(design.support, len(self._lags)), gain[design.support]
        for at, means, variances in solved.tap_moments():
            if design.phase is not None:
                means = means * np.exp(1j * design.phase.mean[self._signals.times[at], None])
            span = slice(at[0], at[-1] + 1)
            self.mean[span, output, *places] = gain * means
            self.std[span, output, *places] = gain * np.sqrt(variances.clip(min=0) + white)

    def _store(
        self, solved: Solved, output: int, gain: Array, unseen: Array, unfitted: Array
    ) -> None:
        """The spline stays in standard units, and its `mixing` brings it to the user's."""
        design, solution, signals = solved.design, solved.solution, self._signals
        scale, rows = signals.y.scale[output], np.eye(len(gain) + 1)[:, [*design.support, -1]]
        values = {
            "coefficients": solution.coefficients,
            "loadings": solution.loadings,
            "factor": solution.factor,
            "level_loadings": scale * solution.level_loadings,
            "mixing": np.append(gain, scale)[:, None] * rows @ design.basis.mixing,
            "shifts": design.basis.shifts,
        }
        if unseen.any():
            values["unseen_factor"] = gain[:, None] * rows[:-1, :-1] @ root_of(unseen)
        if unfitted.any():
            values["unfitted_std"] = gain * unfitted
        if design.phase is not None:
            names = "phase", "phase_std", "phase_correlation"
            values |= {
                name: x[signals.times] for name, x in zip(names, design.phase[:3], strict=True)
            }
        taps = self.mean[:, output].reshape(len(self.mean), -1)
        self.solutions |= spline_variables(values, output) | pause_variables(
            taps,
            _input_power(design),
            signals.lengths,
            solution.knots.spacing,
            output,
            self._switches[output],
        )


def _delays(size: Array, error: Array, design: Design, averages: Averages) -> Array:
    """Each input's onset. A radio's narrow band blurs that, so it gets the first strong peak."""
    delays = tap_tests.delays(size, error, design.lags)
    if len(size) > 1 or not design.signals.is_complex or not input_band(design.signals, 0):
        return delays
    sizes = np.zeros(len(design.lags) + 2)
    sizes[1 + design.support] = sizes_if_alone(tap_gram(design), averages.second_moment)
    first = signal.find_peaks(sizes, height=sizes.max() / 3)[0][:1]
    return first + design.lags.start - 1.0 if len(first) and size.any() else delays


def _add_side_errors(dataset: xr.Dataset) -> None:
    std = dataset.h_std.values.reshape(*dataset.h_std.shape[:2], -1)
    for output in range(std.shape[1]):
        stored = SplineOutput(dataset, output)
        for times in batches(len(std), std.shape[2]):
            if (variances := stored.side_variances(times)).any():
                std[times, output] = np.sqrt(std[times, output] ** 2 + variances)


def _unseen_errors(
    solved: Solved, averages: Averages, left_out: Array | float
) -> tuple[Array, Array]:
    """A covariance across the active taps; and for every tap, a deviation of its own.

    A tap is left out of a path if it is no larger than least squares would leave it unknown.
    A fluctuation too fast to follow is noise to that estimate.
    """
    design, gram, noise = solved.design, tap_gram(solved.design), solved.noise_variance
    noise += np.vdot(solved.white_covariance, gram).real / design.usable.sum()
    powers = gram.diagonal().real.clip(min=NOISE_FLOOR)
    looks = 1 + np.vdot(averages.error, gram).real / (noise * design.taps)
    unseen = left_out + unexcited_covariance(gram / looks, averages.second_moment, noise)
    unfitted = np.full(len(design.lags) * len(design.signals.u.values), noise / powers.mean())
    directions = design.basis.directions[:, design.basis.directions.any(0)]
    outside = 1 - np.sum(np.abs(np.linalg.qr(directions)[0]) ** 2, axis=1)
    # Each of a tap's weights in the directions was estimated, and has an error of its own.
    weights = np.count_nonzero(np.abs(directions) > ROUNDING, axis=1).clip(min=1)
    unfitted[design.support] = (outside > NEGLIGIBLE_NOISE) * outside * weights * noise / powers
    return unseen, np.sqrt(unfitted)


def _input_power(design: Design) -> Array:
    """The power of the input that the taps meet at each time; zero where the output is unused."""
    signals, lags = design.signals, design.lags
    power = np.sum(np.abs(signals.u.values) ** 2, axis=0)
    recent = delayed(ndimage.uniform_filter1d(power, len(lags)), (lags[0] + lags[-1]) // 2)
    return (recent * design.usable)[signals.times]


def _spreads(law: LawEstimate, averages: Averages, unfitted: Array) -> tuple[Array, Array]:
    """Each tap's root mean square, and its error. A white part shows only by its variance."""
    white, errors = law.white.diagonal().real, averages.error.diagonal().real + unfitted**2
    tracked = np.abs(law.mean) ** 2 + averages.spread.diagonal().real
    clearness = np.maximum(
        np.sqrt(tracked / errors.clip(min=1e-300)), white / law.covariance_std.diagonal()
    )
    size = np.sqrt(tracked + white)
    return size, np.where(size > 0, size / clearness.clip(min=1e-100), unfitted)


def _scatter(solved: Solved, averages: Averages) -> Array:
    """Each sample's usual error, which is larger in a burst, a loud passage or a quick change."""
    design, times, noise = solved.design, solved.design.signals.times, solved.static.noise_variance
    moves = solved.solution.squared_moves(SETTINGS.switch_reach)
    relative = (moves / (noise + SETTINGS.switch_reach * np.median(moves))).clip(min=1)
    if design.variance is None:
        return np.sqrt(relative)
    level = ndimage.maximum_filter1d(design.variance.noise, SETTINGS.envelope)
    variance = np.interp(times, np.flatnonzero(design.usable), level) / design.start_weight**2
    unknown = (solved.white_covariance + averages.error) / noise
    for batch in batches(len(times), len(design.support)):
        x = design.tap_rows(times[batch])
        variance[batch] += np.vecdot(x, x @ unknown).real
    return np.sqrt(relative * variance / np.median(variance))
