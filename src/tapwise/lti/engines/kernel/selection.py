"""Choosing one output's noise model, prior, onset and length by marginal likelihood."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from tapwise.core.constants import MOST_REFITS, USUAL_LAGS
from tapwise.core.diagnostics import tap_tests
from tapwise.core.noise.baseline import fullest_baseline
from tapwise.core.noise.lag_moments import LagMoments, affordable_order, whitening_filter
from tapwise.core.numerics.arrays import Array
from tapwise.core.numerics.gaussian import Gaussian, mixture
from tapwise.core.records.signals import Signals
from tapwise.lti.engines.kernel.evidence import Evidence, TunedPrior
from tapwise.lti.engines.kernel.priors import PRIORS, KernelPrior

log = logging.getLogger(__name__)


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
    """Of all the rows of `moments`, with the baseline's terms under their proper priors."""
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
