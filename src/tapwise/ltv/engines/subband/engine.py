"""The subband engine's rounds, and what they leave."""

import logging
from typing import NamedTuple

import numpy as np

from tapwise.core.constants import STRONG_EVIDENCE
from tapwise.core.numerics.arrays import Array
from tapwise.core.records.signals import Signals
from tapwise.ltv.engines.subband.draws import ErrorDraws
from tapwise.ltv.engines.subband.errors import Errors, measured_errors
from tapwise.ltv.engines.subband.history import History
from tapwise.ltv.engines.subband.length import LongPlan, lags_that_matter, missed_lags, revised_lags
from tapwise.ltv.engines.subband.settings import SETTINGS
from tapwise.ltv.engines.subband.subbands import Subbands
from tapwise.ltv.engines.subband.tracker import Tracker
from tapwise.ltv.switches import Switch

log = logging.getLogger(__name__)


class Solution(NamedTuple):
    """One output's, in standard units and on the time axis of `Signals`.

    Attributes:
        switches: Those within records.
        residual: Zero where it is not `known`.
        noise_power: At the times `hop` samples apart.
        response_gain: The log evidence of the sampled cells, against having no response.
        absorbed: The share of the noise that the taps have taken up.
        unfollowed: The usual change between two knots, as a share of the response, if finer
            knots were wanted and not allowed; or else 0.
        missed_lags: Those at which a sizeable part of the response was left out.
    """

    history: History
    errors: Errors
    switches: list[Switch]
    level: float
    residual: Array
    known: Array
    noise_power: Array
    hop: int
    spacing: int
    log_evidence: float
    response_gain: float
    log_bayes_factor: float
    unfollowed: float
    missed_lags: Array
    simulated: Array
    absorbed: float

    def tap_sizes(self) -> tuple[Array, Array]:
        """The root mean squares over the knots of the taps and of their errors: (input, lag)."""
        parts = self.history.taps, self.errors.std
        size, error = (np.sqrt(np.mean(np.abs(part) ** 2, axis=0)) for part in parts)
        return size, error


def solve(signals: Signals, plan: LongPlan) -> list[Solution]:
    """For every output. They share their lags."""
    subbands = Subbands(signals, plan.lags, plan.peak)
    trackers = [Tracker(subbands, output) for output in range(len(signals.y.values))]
    gain, has_moved = np.inf, False
    for number in range(SETTINGS.most_rounds):
        log.info("tracking, round %d", number + 1)
        has_new_switch = any([tracker.tune(number) for tracker in trackers])
        lags = revised_lags(trackers, plan, may_shrink=not has_moved) if number else subbands.lags
        if lags != subbands.lags:
            subbands, has_moved, gain = Subbands(signals, lags, plan.peak), True, np.inf
            for tracker in trackers:
                tracker.move_to(subbands)
                tracker.retune()
        elif (gain < SETTINGS.settled and not has_new_switch) or number == SETTINGS.most_rounds - 1:
            break
        before = [tracker.noise_level for tracker in trackers]
        for tracker in trackers:
            tracker.solve(SETTINGS.stride)
        gain = max(level - each.noise_level for level, each in zip(before, trackers, strict=True))
        gain = gain if number else np.inf
    lags = lags_that_matter(trackers, plan)
    return [_finished(tracker, lags, plan.sought) for tracker in trackers]


def _finished(tracker: Tracker, lags: range, sought: range) -> Solution:
    """The last solve, with fixed taps unless changing ones have the better evidence."""
    tuner, moving = tracker.tuner(), tracker.trial
    fixed = tuner.tried(moving.prior, 0, ())
    lead = moving.log_evidence - fixed.log_evidence
    if lead < STRONG_EVIDENCE:
        tracker.trial = fixed
    log.info("computing the posterior")
    draws = ErrorDraws(tracker.subbands, len(tracker.trial.prior.knots))
    tracker.solve(1, draws)
    errors, old = measured_errors(tracker, draws.as_taps()), tracker.history.lags
    missed = missed_lags(tracker, sought, SETTINGS.sizeable_share)
    if lags != old:
        kept = slice(lags.start - old.start, lags.stop - old.start)
        errors = errors._replace(std=errors.std[..., kept], misfit=errors.misfit[..., kept])
        tracker.simulate(tracker.history.on_lags(lags))
    price = SETTINGS.hyperparameters * np.log(tuner.cells.weights.size) / 2
    signals, trial = tracker.subbands.signals, tracker.trial
    return Solution(
        tracker.history,
        errors,
        [switch for switch in trial.prior.switches if switch not in tracker.record_breaks],
        tracker.level,
        tracker.residual,
        tracker.known,
        tracker.variances.mean(0),
        tracker.subbands.bank.hop,
        int(signals.lengths.sum() // max(trial.intervals, 1)),
        -tracker.noise_level * tracker.known.sum() / (1 if signals.is_complex else 2),
        trial.log_evidence,
        lead - price,
        _usual_change(tracker) * (trial.intervals == tuner.most_intervals > 1),
        missed,
        tracker.simulated,
        tracker.absorbed_share,
    )


def _usual_change(tracker: Tracker) -> float:
    """The median over the intervals, as the prior has it."""
    prior, bins = tracker.trial.prior, tracker.subbands.tuning_bins
    if len(prior.knots) == 1:
        return 0.0
    power = prior.deviation(bins) ** 2
    return float(np.sqrt(np.median(np.sum(prior.renewal(bins) * power, axis=(1, 2))) / power.sum()))
