"""Which lags a long response needs.

Lags are added where the residual still follows the input. They are dropped where the tuned prior
says that their output is lost in the noise.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, stats

from tapwise.core.align.alignment import MARGIN
from tapwise.core.constants import CLEAR_Z, ROUTINE_LAGS
from tapwise.core.diagnostics.residual_tests import FALSE_ALARM
from tapwise.core.numerics.arrays import Array
from tapwise.ltv.engines.interface import Plan
from tapwise.ltv.engines.subband.settings import SETTINGS
from tapwise.ltv.engines.subband.tracker import Tracker


@dataclass(frozen=True)
class LongPlan(Plan):
    """The `lags` to begin with, and the strongest. They may grow to fill `allowed`.

    An end that the user has fixed does not move. The result is checked for a part of the response
    that it misses at the `sought` lags. `drift_std` is the error of a clock drift that was removed.
    """

    peak: int
    allowed: range
    has_fixed_start: bool = False
    has_fixed_length: bool = False
    sought: range = range(0)
    drift_std: float = 0.0


def revised_lags(trackers: list[Tracker], plan: LongPlan, *, may_shrink: bool) -> range:
    """The present ones, unless others are worth a new filter bank."""
    lags = trackers[0].subbands.lags
    if plan.has_fixed_length:
        return lags
    missed = np.concatenate([missed_lags(tracker, plan.allowed) for tracker in trackers])
    if len(missed):
        spare = int(SETTINGS.spare_share * len(lags))
        start = missed.min() - spare // 2 if missed.min() < lags.start else lags.start
        stop = missed.max() + spare if missed.max() >= lags.stop else lags.stop
        return range(max(start, plan.allowed.start), min(stop, plan.allowed.stop))
    needed = lags_that_matter(trackers, plan)
    stop = min(
        needed.stop + max(int(SETTINGS.spare_share * len(needed)), ROUTINE_LAGS // 2), lags.stop
    )
    is_worth = may_shrink and stop - needed.start < SETTINGS.least_used_share * len(lags)
    return range(needed.start, stop) if is_worth else lags


def lags_that_matter(trackers: list[Tracker], plan: LongPlan) -> range:
    """The present ones, less the ends whose output is negligible beside the noise."""
    bank = trackers[0].subbands.bank
    ratios = np.array([_signal_to_noise(tracker) for tracker in trackers])
    from_start, to_end = (
        np.log1p(sums).mean(1).max(0) > SETTINGS.negligible_output
        for sums in (np.cumsum(ratios, 2), np.cumsum(ratios[..., ::-1], 2)[..., ::-1])
    )
    if plan.has_fixed_length or not from_start.any():
        return bank.lags
    start, stop = bank.lags.start, bank.lags.stop
    if not plan.has_fixed_start:
        # A subband tap reaches two hops either way, so the taps themselves show the onset better.
        start = max(min(int(bank.centres[from_start][0]), plan.peak) - bank.hop // 2, start)
        onset = min(map(_onset, trackers))
        start = int(np.clip(onset - MARGIN, start, start + 3 * bank.hop))
        start = 0 if 0 < start < ROUTINE_LAGS else start
        start = max(start, bank.lags.start)
    last = int(bank.centres[to_end][-1])
    return range(start, min(max(last, start + bank.hop), stop))


def missed_lags(tracker: Tracker, allowed: range, least_share: float = 0.0) -> Array:
    """Those outside the present lags, to the nearest hop, at which the residual follows the input.

    Together they must hold `least_share` of the response's output. Speech repeats itself, so
    chance is measured at the other lags and not assumed.
    """
    subbands, bins = tracker.subbands, tracker.subbands.tuning_bins
    bank, weights = subbands.bank, tracker.weights(bins)[:, : SETTINGS.most_tested_frames, None]
    frames = weights.shape[1]
    x, residual = subbands.x[bins, :frames, :, 0], tracker.spectra[bins, :frames, None]
    reach = min(len(allowed) // bank.hop + SETTINGS.chance_hops, frames // 2)
    shifts, size = np.arange(-reach, reach), fft.next_fast_len(frames + reach)

    def correlated(first: Array, second: Array) -> Array:
        products = fft.fft(first, size, axis=1) * fft.fft(second, size, axis=1).conj()
        return fft.ifft(products, axis=1)[:, shifts]

    sums = np.abs(correlated(weights * residual, x)) ** 2
    usual_sums = correlated(np.abs(weights * residual) ** 2, np.abs(x) ** 2).real
    scores = np.mean(
        sums / usual_sums.clip(min=1e-4 * usual_sums.max(1, keepdims=True) + 1e-30), (0, 2)
    )
    lags = bank.first_centre + bank.hop * shifts
    is_outside = (lags < bank.lags.start - bank.hop / 2) | (lags > bank.lags.stop + bank.hop / 2)
    if not is_outside.any():
        return lags[:0]
    usual = np.quantile(scores[is_outside], 0.4)
    excess = (scores / usual - 1) * is_outside
    # By chance, each score is a mean of so many exponential variables.
    chance = stats.gamma(len(bins) * x.shape[2])
    is_clear = scores / usual > chance.isf(FALSE_ALARM / len(lags)) / chance.ppf(0.4)
    is_large = excess * usual / tracker.shares[:frames].sum() > SETTINGS.least_missed_output
    is_allowed = (lags >= allowed.start) & (lags < allowed.stop)
    is_missed = is_clear & is_large & is_allowed
    left = usual * excess[is_missed].sum() / tracker.shares[:frames].sum() / bank.redundancy()
    ratio = np.expm1(np.log1p(_signal_to_noise(tracker).sum(1)).mean())
    return lags[is_missed & (left >= least_share * ratio)]


def _signal_to_noise(tracker: Tracker) -> Array:
    """What the prior expects of each subband tap's output: (tuning bin, p)."""
    subbands, bins = tracker.subbands, tracker.subbands.tuning_bins
    every = slice(None, None, 1 + len(subbands.times) // 512)
    inputs, weights = np.abs(subbands.x[bins, every]) ** 2, tracker.weights(bins)[:, every]
    excitation = np.einsum("bfip,bf->bip", inputs, weights) / tracker.shares[every].sum()
    powers = tracker.trial.prior.deviation(bins).reshape(excitation.shape) ** 2
    return np.sum(excitation * powers, axis=1)


def _onset(tracker: Tracker) -> int:
    """The first lag at which the taps rise well above the noise that lies just before it."""
    power = np.mean(np.abs(tracker.history.taps) ** 2, axis=(0, 1))
    lags, hop = tracker.history.lags, tracker.subbands.bank.hop
    rise = int(np.argmax(power > SETTINGS.onset_share * power.max()))
    before = power[max(rise - hop, 0) : rise + 1][::-1]
    # Going back, a tap counts for the response if it is clearly above the usual one there.
    gains = np.cumsum((before / (np.median(before) + 1e-300)).clip(max=CLEAR_Z**2 / 2) - CLEAR_Z)
    return lags[rise - int(gains.argmax())]
