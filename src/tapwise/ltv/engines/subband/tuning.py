"""Choosing the prior and the knots, on a sample of the bins and the frames.

The sampled cells lie so far apart that their noise is independent, so their evidence is exact.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from tapwise.core.constants import STRONG_EVIDENCE
from tapwise.core.numerics.arrays import Array
from tapwise.ltv.engines.subband.filter_bank import Subbands
from tapwise.ltv.engines.subband.prior import Prior, Tally
from tapwise.ltv.engines.subband.settings import SETTINGS
from tapwise.ltv.engines.subband.smoother import Cells, normal_equations, smoothed
from tapwise.ltv.switches import Switch


class Trial(NamedTuple):
    """A tuned prior, with about so many `intervals` between its knots; 0 for a fixed response.

    `score` is the fall in the squared residual, less what noise alone would give. The evidence
    would choose too few knots for a smooth change, since a random walk expects a rough one.
    `roughness` is the probability that the taps do walk at random between the knots, by the
    evidence of finer ones. `first_log_evidence` is from before the tuning.
    """

    prior: Prior
    intervals: int
    log_evidence: float
    score: float
    first_log_evidence: float = 0.0
    roughness: float = 0.0

    def lead_over(self, coarser: "Trial") -> float:
        """The evidence's or the score's, since each can miss a change that the other sees."""
        return max(self.score - coarser.score, self.log_evidence - coarser.log_evidence)


@dataclass(frozen=True)
class Tuner:
    """`cells` are the sampled ones."""

    subbands: Subbands
    cells: Cells

    @property
    def most_intervals(self) -> int:
        lags, inputs = self.subbands.lags, len(self.subbands.signals.u.values)
        by_time = self.subbands.signals.lengths.sum() / (SETTINGS.finest_spacing * len(lags))
        by_memory = min(SETTINGS.most_knot_values // (len(lags) * inputs), SETTINGS.most_knots)
        return max(int(min(by_time, by_memory)), 1)

    @property
    def first_intervals(self) -> int:
        return max(self.most_intervals // SETTINGS.first_coarsening, 1)

    @property
    def price(self) -> float:
        """What Schwarz's approximation charges for a change: its time, its size and its shape."""
        return SETTINGS.hyperparameters * np.log(self.cells.weights.size) / 2

    def tried(
        self,
        prior: Prior,
        intervals: int,
        switches: tuple[Switch, ...],
        steps: int = SETTINGS.steps,
        *,
        only_pace: bool = False,
    ) -> Trial:
        """The trial that a few `steps` up the evidence reach, from `prior`."""
        prior = prior.on_knots(self._knots(intervals, switches), switches)
        bins = self.subbands.tuning_bins
        batches = list(self.subbands.bin_batches(len(bins), len(prior.knots)))
        cells = list(map(self.cells.of_bins, batches))
        is_small = len(prior.knots) * len(bins) * self.subbands.taps**2 < SETTINGS.batch_values
        kept = [normal_equations(each, prior.knots) if is_small else None for each in cells]
        evidences = []
        for left in reversed(range(steps + (not only_pace))):
            tallies, fit, log_evidence = [], 0.0, 0.0
            for batch, each, equations in zip(batches, cells, kept, strict=True):
                renewal = prior.renewal(bins[batch])
                posterior = smoothed(
                    equations or normal_equations(each, prior.knots),
                    prior.deviation(bins[batch]),
                    renewal,
                )
                tallies.append(Tally.of(posterior, renewal))
                fit, log_evidence = fit + posterior.fit, log_evidence + posterior.log_evidence
            evidences.append(log_evidence)
            tally = Tally(*(np.concatenate(parts, axis=-2) for parts in zip(*tallies, strict=True)))
            prior = prior.paced(tally) if only_pace or not left else prior.updated(tally, bins)
        # The fall in the squared residual is the fit plus the prior's energy.
        energy, count = np.concatenate([tally.taps[:, None], tally.steps], axis=1)
        price = np.sum(2 * count - count**2)  # what noise alone would give
        return Trial(prior, intervals, log_evidence, fit + energy.sum() - price, evidences[0])

    def searched(self, best: Trial, fewest: int) -> Trial:
        """Take knots away while that costs nothing, or else add some while that pays.

        Only the pace is tuned for each, so that they differ in nothing else.
        """
        start, lead = best, np.inf
        while best.intervals > fewest:
            trial = self.tried(
                best.prior, max(best.intervals // 2, fewest), best.prior.switches, only_pace=True
            )
            if best.lead_over(trial) > STRONG_EVIDENCE:
                break
            best, lead = trial, best.log_evidence - trial.log_evidence
        # Two intervals gain nothing over one on a change that is symmetric in time.
        while (
            best.intervals >= start.intervals or best.intervals == 1
        ) and best.intervals < self.most_intervals:
            finer = min(max(2 * best.intervals, SETTINGS.bend_intervals), self.most_intervals)
            trial = self.tried(best.prior, finer, best.prior.switches, only_pace=True)
            lead = trial.log_evidence - best.log_evidence
            if trial.lead_over(best) <= STRONG_EVIDENCE:
                break
            best = trial
        return best._replace(roughness=float(expit(lead)))

    def against_finest(self, best: Trial, unexplained: float) -> Trial:
        """A fast change passes for noise under coarse knots, and under slightly finer ones too."""
        switches = best.prior.switches
        prior = best.prior.on_knots(self._knots(self.most_intervals, switches), switches)
        pace = np.maximum(
            prior.pace, np.log(SETTINGS.trial_share * unexplained + SETTINGS.least_renewal)
        )
        trial = self.tried(
            replace(prior, pace=pace), self.most_intervals, switches, 2, only_pace=True
        )
        return trial if trial.lead_over(best) > STRONG_EVIDENCE else best

    def _knots(self, intervals: int, switches: tuple[Switch, ...]) -> Array:
        """Evenly spaced from one switch to the next."""
        if not intervals:
            return np.zeros(1, int)
        signals = self.subbands.signals
        ends = [
            signals.starts[0],
            *np.ravel(switches),
            signals.starts[-1] + signals.lengths[-1] - 1,
        ]
        spacing = signals.lengths.sum() / intervals
        pieces = [
            np.linspace(first, last, 1 + max(round((last - first) / spacing), 1))
            for first, last in np.reshape(ends, (-1, 2))
        ]
        return np.unique(np.concatenate(pieces).round().astype(int))
