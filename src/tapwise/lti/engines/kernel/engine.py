"""The kernel engine: it chooses a noise model, prior, onset and length, and scores the result."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from tapwise.core.constants import MOST_REFITS, USUAL_LAGS
from tapwise.core.diagnostics import tap_tests
from tapwise.core.diagnostics.common_checks import check_excitation
from tapwise.core.diagnostics.decomposition import Decomposition
from tapwise.core.diagnostics.residual_tests import ResidualTests
from tapwise.core.findings import Finding, FindingType
from tapwise.core.noise.baseline import fullest_baseline
from tapwise.core.noise.lag_moments import LagMoments, affordable_order, whitening_filter
from tapwise.core.numerics.arrays import Array, runs
from tapwise.core.numerics.gaussian import Gaussian, mixture
from tapwise.core.records.signals import Signals
from tapwise.core.screen.sensor import coarse_step
from tapwise.lti.engines.dense import DenseEngine, finite_response
from tapwise.lti.engines.interface import Response, Task
from tapwise.lti.engines.kernel.evidence import Evidence, TunedPrior
from tapwise.lti.engines.kernel.priors import PRIORS, KernelPrior
from tapwise.lti.engines.kernel.settings import SETTINGS

log = logging.getLogger(__name__)
KERNEL_UNSUITED = FindingType(
    "kernel-unsuited",
    "failure",
    "A kernel prior cannot fit {channel!r} with {cause}.",
    "Use the default prior, on a record with few gaps in its input.",
)


@dataclass(frozen=True)
class Kernel:
    """One output's best prior of the first family, in standard units. `a` whitens the noise."""

    lags: range
    families: tuple[str, ...]
    moments: LagMoments
    evidence: Evidence
    tuned: TunedPrior
    a: Array

    def averaged(self) -> tuple[TunedPrior, Gaussian]:
        return _average_priors(self.evidence, self.tuned, self.families)


def tune_kernel(
    signals: Signals, output: int, lags: range, prior: str, order: int | None
) -> Kernel:
    inputs = len(signals.u.values)
    families = (prior,) if prior in PRIORS else PRIORS
    if inputs * len(lags) > USUAL_LAGS:
        families = families[:1]  # each step takes seconds, and `dc` includes `tc` and `ridge`

    log.info("summing statistics")
    highest = affordable_order(signals, output, lags) if order is None else order
    # The baseline starts with every term, or the noise model would take them for its own.
    moments = LagMoments(signals, output, lags, highest, fullest_baseline(signals, output, lags))
    a = np.ones(1)
    evidence = Evidence(moments.whitened(a))
    log.info("tuning the %s prior", families[0])
    start = evidence.coarse_start([KernelPrior(families[0], len(lags))] * inputs)
    tuned = evidence.tune(start.priors, start.parameters)
    log.info("finding the noise model")
    for _ in range(1 + MOST_REFITS):
        previous = a
        a = whitening_filter(moments.noise_gram(evidence.posterior(tuned)), moments.rows, order)
        if len(a) == len(previous) and np.abs(a - previous).max() < 0.5 / np.sqrt(moments.rows):
            a = previous
            break
        evidence = Evidence(moments.whitened(a))
        tuned = evidence.tune(tuned.priors, tuned.parameters)

    simpler = map(moments.with_baseline, moments.baseline.simplifications())
    moments = max(simpler, key=lambda trial: log_evidence(trial, a, tuned))
    # A lower order needs less history, which frees rows after the start and after each gap.
    if signals.rows(output, lags, len(a) - 1).sum() > 1.001 * moments.rows:
        moments = LagMoments(signals, output, lags, len(a) - 1, moments.baseline)
    evidence = Evidence(moments.whitened(a))
    return Kernel(lags, families, moments, evidence, _with_onsets(evidence, tuned), a)


def log_evidence(moments: LagMoments, a: Array, tuned: TunedPrior) -> float:
    """The log evidence of all the rows of `moments`, with proper priors on the baseline's terms."""
    evidence = Evidence(moments.whitened(a))
    value, variance = evidence.value_and_noise(tuned)
    # Projecting a term out spends one row, whose prior variance is that of the term.
    spent = moments.baseline.prior_energies(moments.terms, moments.rows) * abs(a.sum()) ** 2
    return value - evidence.half * float(np.sum(np.log(np.pi / evidence.half * (spent + variance))))


def _average_priors(
    evidence: Evidence, delayed: TunedPrior, families: tuple[str, ...]
) -> tuple[TunedPrior, Gaussian]:
    """The best prior, and the posterior averaged over all priors that come close to it."""
    trials = []
    for family in families:
        log.info("tuning the %s prior", family)
        priors = [replace(prior, family=family) for prior in delayed.priors]
        trials.append(evidence.tune(priors, delayed.parameters))
    # Each extra hyperparameter must earn its place (Akaike's criterion).
    scores = np.array([t.log_evidence - sum(len(p.free) for p in t.priors) for t in trials])
    weights = np.exp(scores - scores.max())
    log.info("averaging over the hyperparameters")
    return trials[scores.argmax()], mixture(
        (weight, evidence.averaged_posterior(trial))
        for weight, trial in zip(weights, trials, strict=True)
        if weight > 0.02
    )


def _with_onsets(evidence: Evidence, tuned: TunedPrior) -> TunedPrior:
    """Move each prior's decay to where its response begins, if the evidence favours that."""
    posterior, inputs = evidence.posterior(tuned), len(tuned.priors)
    means, stds = posterior.mean.reshape(inputs, -1), posterior.std.reshape(inputs, -1)
    tuned = evidence.at(tuned.priors, tuned.parameters)
    for index in range(inputs):
        found = tap_tests.onset(means[index], stds[index])
        if not found:
            continue
        parameters = tuned.parameters.copy()
        parameters[index, 3] = evidence.resolution
        if found > np.exp(parameters[index, 1]) / 4:  # the decay was stretched to span the delay
            parameters[index, 0] = np.log(
                np.abs(means[index]).max() ** 2 / posterior.noise_variance
            )

        trials = []
        for onset in range(max(found - 3, 1), found + 1):
            priors = list(tuned.priors)
            priors[index] = replace(priors[index], onset=onset)
            trials.append(evidence.at(priors, parameters))
        best = max(trials, key=lambda trial: trial.log_evidence)
        best = evidence.tune(best.priors, best.parameters)
        if best.log_evidence > tuned.log_evidence + 1:
            tuned = best
    return tuned


class KernelEngine(DenseEngine):
    priors = PRIORS

    def fit(self, task: Task) -> Response:
        return self.finish(task, self.tune(task, task.length))

    def tune(self, task: Task, length: int) -> Kernel:
        log.info("fitting %d taps", length)
        prior, order = task.options.prior, task.options.noise_order
        return tune_kernel(task.signals, task.output, task.lags[:length], prior, order)

    def finish(self, task: Task, kernel: Kernel) -> Response:
        """The posterior, lengthened until the response has died away."""
        while True:
            response = self.response(task, kernel, final=True)
            mean, std = response.taps.mean, response.taps.std
            # In much noise a smooth prior's tail may be real, although no tap is significant.
            is_smooth = (
                response.prior != "ridge" and tap_tests.significant(mean.ravel(), std.ravel()).any()
            )
            if kernel.lags == task.lags or not tap_tests.is_cut_short(mean, std / (1 + is_smooth)):
                return response
            kernel = self.tune(task, 2 * len(kernel.lags))

    def checks(self, task: Task, response: Response, tests: ResidualTests) -> list[Finding]:
        lags = task.lags[: response.taps.mean.shape[1]]
        found = check_excitation(task.name, task.signals, task.output, lags)
        if response.noise_variance < coarse_step(task.signals, task.output) ** 2 / 12:
            found.append(KERNEL_UNSUITED(task.name, cause="the sensor's coarse steps"))
        elif task.is_excited_too_early(lags):
            cause = "the input's changes so near the start, or a gap"
            found.append(KERNEL_UNSUITED(task.name, cause=cause))
        return found

    def response(self, task: Task, kernel: Kernel, *, final: bool) -> Response:
        """The `kernel`'s posterior. Unless it is `final`, the priors are not averaged."""
        signals, output, tuned = task.signals, task.output, kernel.tuned
        tuned, posterior = kernel.averaged() if final else (tuned, kernel.evidence.posterior(tuned))
        response = finite_response(self, task, kernel.moments, kernel.a, posterior)
        cost = (
            kernel.evidence.occam_cost(tuned) if final else SETTINGS.least_occam_cost * task.inputs
        )
        score = _score(signals, output, kernel, tuned, posterior, response.decomposition)
        return replace(response, prior=tuned.priors[0].family, score=score - cost)


def _score(
    signals: Signals,
    output: int,
    kernel: Kernel,
    tuned: TunedPrior,
    posterior: Gaussian,
    decomposition: Decomposition,
) -> float:
    """Rows without a full history are charged for their simulation error, whitened.

    It falls as the history fills, so each run of them is split into blocks of doubling length, and
    each place in that order has a variance of its own.
    """
    half, moments, a = kernel.evidence.half, kernel.moments, kernel.a
    score = log_evidence(moments, a, tuned)
    score -= half * (len(a) - 1) * np.log(moments.rows)
    measured = signals.y.known[output] & np.logical_and.reduce(signals.u.known)
    error = (signals.y.values[output] - decomposition.simulated) * measured
    squares = np.abs(np.convolve(error, a)[: len(error)]) ** 2
    sums = np.append(0, np.cumsum(squares))
    spans = runs(measured & ~signals.rows(output, kernel.lags, moments.order))
    doubling = 2 ** np.arange(int(np.log2(np.diff(spans).max(initial=1))) + 2) - 1
    edges = np.minimum(spans[:, :1] + doubling, spans[:, 1:])
    counts, energies = np.diff(edges).sum(0), np.diff(sums[edges]).sum(0)
    variances = np.maximum(energies / counts.clip(min=1), posterior.noise_variance)
    return score - half * float(
        np.sum(counts * np.log(np.pi / half * variances) + energies / variances)
    )
