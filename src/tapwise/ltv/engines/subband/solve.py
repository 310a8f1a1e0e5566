"""The subband engine's rounds, and what they leave."""

import logging
from typing import NamedTuple

import numpy as np

from tapwise.core.align.drift import CLEAR_SHARE, Drift
from tapwise.core.constants import STRONG_EVIDENCE, SUSPECT_Z
from tapwise.core.numerics.arrays import Array
from tapwise.core.records.signals import Signals
from tapwise.ltv.engines.subband.draws import ErrorDraws
from tapwise.ltv.engines.subband.errors import Errors, measured_errors
from tapwise.ltv.engines.subband.filter_bank import Subbands
from tapwise.ltv.engines.subband.history import History
from tapwise.ltv.engines.subband.length import LongPlan, lags_that_matter, missed_lags, revised_lags
from tapwise.ltv.engines.subband.settings import SETTINGS
from tapwise.ltv.engines.subband.smoother import Cells, fitted_values
from tapwise.ltv.engines.subband.switching import likely_switches
from tapwise.ltv.engines.subband.tracker import Tracker
from tapwise.ltv.switches import Switch

log = logging.getLogger(__name__)


class Solution(NamedTuple):
    """One output's, in standard units and on the time axis of `Signals`.

    Attributes:
        switches: Those within records.
        residual: Zero where it is not `known`.
        spacing: The usual one of the knots, in samples.
        log_evidence: A rough one, from the noise that a fresh record would leave.
        noise_power: At the times `hop` samples apart.
        drift_left: A correction to the clock drift that would account for nearly all the change.
        absorbed: The share of the noise that the taps have taken up.
        unfollowed: The share of the output's size that changes too fast to follow.
        missed_lags: Those at which a sizeable part of the response was left out.
    """

    history: History
    errors: Errors
    switches: list[Switch]
    level: float
    level_std: float
    residual: Array
    known: Array
    noise_power: Array
    hop: int
    spacing: int
    log_evidence: float
    log_bayes_factor: float
    unfollowed: float
    missed_lags: Array
    absorbed: float
    drift_left: Drift

    def tap_sizes(self) -> tuple[Array, Array]:
        """The root mean squares over the knots of the taps and of their errors: (input, lag)."""
        parts = self.history.taps, self.errors.std
        size, error = (np.sqrt(np.mean(np.abs(part) ** 2, axis=0)) for part in parts)
        return size, error


def solve(signals: Signals, plan: LongPlan) -> list[Solution]:
    """A solution for every output, all on the same lags."""
    subbands = Subbands(signals, plan.lags, plan.peak)
    trackers = [Tracker(subbands, output) for output in range(len(signals.y.values))]
    for tracker in trackers:
        tracker.start()
    has_grown = False
    for number in range(1, SETTINGS.most_rounds):
        log.info("tracking, round %d", number)
        gain = max([tracker.solve(SETTINGS.stride) for tracker in trackers])
        are_tuned = [each.tune(likely_switches(each), number) for each in trackers]
        lags = revised_lags(trackers, plan, may_shrink=not has_grown)
        # Each gap in the input costs as many rows as there are lags.
        if lags != subbands.lags and signals.fewest_rows(lags) >= len(lags):
            has_grown |= len(lags) > len(subbands.lags)
            subbands = Subbands(signals, lags, plan.peak)
            for tracker in trackers:
                tracker.move_to(subbands)
        elif number > 1 and gain < SETTINGS.settled and all(are_tuned):
            break
    lags = lags_that_matter(trackers, plan)
    return [_finished(tracker, lags, plan) for tracker in trackers]


def _finished(tracker: Tracker, lags: range, plan: LongPlan) -> Solution:
    """The last solve, with fixed taps unless changing ones have the better evidence."""
    tuner, moving = tracker.tuner(), tracker.trial
    fixed = tuner.tried(moving.prior, 0, (), 1, only_pace=True)
    lead, drift_left = moving.lead_over(fixed), Drift()
    if lead < STRONG_EVIDENCE:
        tracker.trial = fixed
    elif plan.drift_std:
        drift_left, gain = _drift_left(tracker, tuner.cells, plan.drift_std)
        is_all = gain > CLEAR_SHARE * lead - tuner.price and lead > tuner.price - STRONG_EVIDENCE
        drift_left = drift_left if is_all else Drift()
    log.info("computing the posterior")
    draws = ErrorDraws(tracker.subbands, len(tracker.trial.prior.knots), _persistence(tracker))
    tracker.solve(1, draws)
    errors, old = measured_errors(tracker, draws.as_taps()), tracker.history.lags
    missed = missed_lags(tracker, plan.sought, SETTINGS.sizeable_share)
    if lags != old:
        kept = slice(lags.start - old.start, lags.stop - old.start)
        errors = errors._replace(std=errors.std[..., kept], misfit=errors.misfit[..., kept])
        tracker.simulate(tracker.history.on_lags(lags))
    signals, trial, rows = tracker.subbands.signals, tracker.trial, tracker.known.sum()
    degrees = rows / (1 if signals.is_complex else 2)
    return Solution(
        history=tracker.history,
        errors=errors,
        switches=[each for each in trial.prior.switches if each not in tracker.record_breaks],
        level=tracker.level,
        level_std=float(np.sqrt(tracker.variances[0].mean() / rows)) * signals.offset,
        residual=tracker.residual,
        known=tracker.known,
        noise_power=tracker.variances.mean(0),
        hop=tracker.subbands.bank.hop,
        spacing=int(signals.lengths.sum() // max(trial.intervals, 1)),
        log_evidence=-degrees * (tracker.noise_level + tracker.absorbed_share),
        log_bayes_factor=lead - tuner.price,
        unfollowed=_unfollowed_share(tracker, errors, tuner.cells),
        missed_lags=missed,
        absorbed=tracker.absorbed_share,
        drift_left=drift_left,
    )


def _persistence(tracker: Tracker) -> float:
    """The correlation of the taps' successive steps, as far as they are no random walk."""
    knots = tracker.trial.prior.knots
    if len(knots) < 3 or tracker.trial.prior.switches:
        return 0.0
    steps = np.diff(tracker.history.at(knots), axis=0)
    shared = np.vdot(steps[1:], steps[:-1]).real / (np.vdot(steps, steps).real + 1e-300)
    return max(shared, 0.0) * (1 - tracker.trial.roughness)


def _unfollowed_share(tracker: Tracker, errors: Errors, cells: Cells) -> float:
    """The share of the output's size that changes too fast to follow, as far as that shows.

    It shows in the misfit, and in a residual that is loud wherever the response's output is.
    """
    bank, (knots, taps, _) = tracker.subbands.bank, tracker.history
    misfit = np.median(
        np.sum(errors.misfit**2, axis=(1, 2)) / (np.sum(np.abs(taps) ** 2, axis=(1, 2)) + 1e-300)
    )
    bins = tracker.subbands.tuning_bins
    is_known = (
        tracker.shares[:: SETTINGS.tuning_stride] > SETTINGS.least_share * tracker.shares.max()
    )
    fitted = fitted_values(cells, knots, bank.to_subbands(taps)[:, bins])
    output = np.sum(np.abs(fitted) ** 2, axis=0)[is_known]
    noise = tracker.variances[bins, :: SETTINGS.tuning_stride].sum(0)[is_known]
    order, count = np.argsort(output), 1 + int(SETTINGS.loud_share * len(output))
    quiet, loud = order[:count], order[-count:]
    # Another talker is as loud where the output is quiet.
    excess = noise[loud] - SETTINGS.loud_noise_ratio * noise[quiet].mean()
    following = np.quantile(excess / (output[loud] + 1e-300), SETTINGS.floor_quantile)
    return float(np.sqrt(max(misfit, following)))


def _drift_left(tracker: Tracker, cells: Cells, drift_std: float) -> tuple[Drift, float]:
    """The correction to the clock drift that suits fixed taps best, and the evidence that it gains.

    A delay of d·t turns each bin by -iω·d·t.
    """
    bank, bins = tracker.subbands.bank, tracker.subbands.tuning_bins
    knots, taps, _ = tracker.history
    fixed = fitted_values(cells, knots[:1], bank.to_subbands(taps.mean(0, keepdims=True))[:, bins])
    weighted = cells.weights * np.abs(fixed) ** 2 + 1e-300
    ages = cells.times - (weighted @ cells.times / weighted.sum(1))[:, None]
    column = 2j * np.pi * np.fft.fftfreq(bank.size)[bins, None] * ages * fixed
    pull, precision = (
        np.vdot(column, cells.weights * y).real for y in (cells.y[..., 0] - fixed, column)
    )
    precision += 0.5 / (SUSPECT_Z * drift_std) ** 2
    return Drift(-pull / precision, (2 * precision) ** -0.5), pull**2 / precision
