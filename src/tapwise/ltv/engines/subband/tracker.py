"""One output's response, improved round by round.

Each round weights the cells by the noise that the last one left, tunes the prior, and solves every
bin. The residual is always that of the exact convolution, and the bins are solved for their own
fitted values plus that residual. So the leakage between bins shrinks with every round, as in
iterative refinement, and gaps in the output need no special care.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from scipy import signal

from tapwise.core.numerics.arrays import Array
from tapwise.ltv.engines.subband.draws import ErrorDraws
from tapwise.ltv.engines.subband.history import History
from tapwise.ltv.engines.subband.noise import cell_variances
from tapwise.ltv.engines.subband.settings import SETTINGS
from tapwise.ltv.engines.subband.smoother import (
    Cells,
    fitted_values,
    leverages,
    normal_equations,
    smoothed,
)
from tapwise.ltv.engines.subband.subbands import Subbands
from tapwise.ltv.engines.subband.tuning import Trial, Tuner
from tapwise.ltv.switches import Switch, find_switch


class Tracker:
    """Signals are in standard units, on the time axis of `Signals`. Arrays are (bin, frame).

    The step from one record to the next counts as a switch.
    """

    def __init__(self, subbands: Subbands, output: int) -> None:
        signals = subbands.signals
        self.subbands, self.output, self.level = subbands, output, 0.0
        ends = (signals.starts + signals.lengths - 1).tolist()
        self.record_breaks = tuple(map(Switch, ends, signals.starts[1:].tolist()))
        self.trial = Trial(subbands.first_prior(), 0, 0.0, 0.0)
        nothing = np.zeros(
            (1, len(signals.u.values), len(subbands.lags)), complex if signals.is_complex else float
        )
        self._adopt(History(np.zeros(1, int), nothing, subbands.lags))

    def move_to(self, subbands: Subbands) -> None:
        """To other lags."""
        self.trial = self.trial._replace(prior=subbands.adopted(self.trial.prior, self.subbands))
        self.subbands = subbands
        self._adopt(self.history.on_lags(subbands.lags))
        tuner, (prior, intervals, *_) = self.tuner(), self.trial
        self.trial = tuner.tried(prior, min(intervals, tuner.most_intervals), prior.switches)

    def _adopt(self, history: History) -> None:
        self.known = self.subbands.signals.rows(self.output, history.lags)
        self.shares = self.subbands.bank.shares(self.known).astype(np.float32)
        self._absorbed = np.zeros((self.subbands.bank.bins, 1), np.float16)
        self.simulate(history)

    def simulate(self, history: History) -> None:
        signals, self.history = self.subbands.signals, history
        self.spectra = self.variances = self.residual = np.zeros(0)  # frees their memory first
        residual = history.simulated(signals.u.values)
        np.subtract(signals.y.values[self.output], residual, out=residual)
        self.level = np.mean(residual, where=self.known) * signals.offset
        residual -= self.level
        residual *= self.known
        self.residual = residual.astype(np.complex64 if signals.is_complex else np.float32)
        del residual
        self.spectra = self.subbands.bank.spectra(self.residual)
        self.variances = cell_variances(self.spectra, self.shares, self._absorbed)
        self.noise_level = float(
            np.log(self.variances[self.subbands.tuning_bins]).mean(0)
            @ self.shares
            / self.shares.sum()
        )

    @property
    def absorbed_share(self) -> float:
        """Of the noise's power, by the taps."""
        bins = self.subbands.tuning_bins
        absorbed = self._absorbed[bins].clip(max=SETTINGS.most_absorbed)
        return float(np.sum(self.variances[bins] * absorbed) / self.variances[bins].sum())

    def weights(self, bins: Array | slice) -> Array:
        return self.shares / self.variances[bins]

    def targets(self, bins: Array | slice, taps: Array, stride: int) -> Cells:
        """The fitted values of these `bins`' subband `taps`, plus the residual."""
        residual = self.spectra[bins] / self.shares.clip(min=SETTINGS.least_share)
        cells = Cells(self.subbands.x[bins], residual, self.weights(bins), self.subbands.times)
        cells = cells.every(stride)
        return cells._replace(
            y=(cells.y + fitted_values(cells, self.history.knots, taps))[..., None]
        )

    def tuner(self) -> Tuner:
        bins = self.subbands.tuning_bins
        taps = self.subbands.bank.to_subbands(self.history.taps)[:, bins]
        return Tuner(self.subbands, self.targets(bins, taps, SETTINGS.tuning_stride))

    def solve(self, stride: int, draws: ErrorDraws | None = None) -> float:
        """Under the tuned prior, from the frames `stride` apart. Any `draws` are solved for too.

        It returns how far the noise's mean log variance has fallen.
        """
        bank, prior = self.subbands.bank, self.trial.prior
        taps = bank.to_subbands(self.history.taps)
        solved = np.empty((len(prior.knots), *taps.shape[1:]), np.complex64)
        self._absorbed, gain = np.empty(self.variances.shape, np.float16), SETTINGS.centre_gain
        for bins in self.subbands.bin_batches(bank.bins, len(prior.knots)):
            cells, deviation = self.targets(bins, taps[:, bins], stride), prior.deviation(bins)
            cells = cells._replace(weights=cells.weights * (gain / bank.redundancy(stride)))
            if draws:
                noise = draws.noise(bins, self.variances[bins], self.shares)
                cells = cells._replace(y=np.dstack([cells.y, noise[:, ::stride]]))
            equations, steps = normal_equations(cells, prior.knots), draws and draws.steps(bins)
            posterior = smoothed(equations, deviation, prior.renewal(bins), steps)
            solved[:, bins] = posterior.mean[..., 0] * deviation
            if draws:
                draws.keep(bins, posterior.mean[..., 1:] * deviation[..., None])
            absorbed = leverages(cells, prior.knots, posterior, deviation) * SETTINGS.leverage_gain
            self._absorbed[bins] = np.repeat((absorbed / stride).clip(max=1), stride, 1)[
                :, : len(self.shares)
            ]
        before = self.noise_level
        del taps
        self.simulate(History(prior.knots, bank.to_taps(solved), bank.lags))
        return before - self.noise_level

    def likely_switches(self) -> tuple[Switch, ...]:
        """The known ones, each placed anew, and any that shows where the taps move fastest."""
        prior, reach = self.trial.prior, SETTINGS.switch_reach * len(self.history.lags)
        knots, is_switch, found = prior.knots, prior.is_switch, list(self.record_breaks)
        for interval in np.flatnonzero(is_switch):
            switch = Switch(*knots[interval : interval + 2].tolist())
            if switch not in self.record_breaks:
                first = max(switch.start - reach, knots[max(interval - 1, 0)])
                last = min(switch.stop + reach, knots[min(interval + 2, len(knots) - 1)])
                found.append(self._switch_within(first, last, interval, interval + 1) or switch)
        for first, last in pairwise([-1, *np.flatnonzero(is_switch), len(is_switch)]):
            for before, after in self._suspects(first + 1, last):
                if not any(knots[before] < known.middle < knots[after] for known in found):
                    found += filter(
                        None, [self._switch_within(*knots[[before, after]], before, after)]
                    )
        return tuple(sorted(found))

    def _suspects(self, first: int, last: int) -> Iterator[tuple[int, int]]:
        """Pairs of the knots from `first` to `last`, around each peak of the pace.

        Each reaches past any pause of the input, to taps that the data determine.
        """
        prior, knots = self.trial.prior, self.trial.prior.knots[first : last + 1]
        if first == last:
            return
        speeds = np.exp(prior.pace[first:last]) / np.diff(knots)
        least = min(SETTINGS.switch_ratio * np.median(speeds), speeds.max())
        heard = np.interp(
            knots, self.subbands.times, np.cumsum(self.subbands.is_heard * self.shares)
        )
        reach = 0.5 * np.ptp(heard) / len(speeds)
        for peak in signal.find_peaks(np.pad(speeds, 1), height=least, distance=3)[0] - 1:
            before = np.searchsorted(heard, heard[peak] - reach, "right") - 1
            after = np.searchsorted(heard, heard[peak + 1] + reach)
            yield first + int(max(before, 0)), first + int(min(after, len(speeds)))

    def _switch_within(self, first: int, last: int, before: int, after: int) -> Switch | None:
        """Between these samples, from the taps of the knot `before` to those of the one `after`."""
        if last - first > SETTINGS.longest_switch_search:
            return None
        signals, (_, taps, lags) = self.subbands.signals, self.history
        old, new = (
            History(np.zeros(1, int), taps[[knot]], lags).simulated(signals.u.values, first, last)
            for knot in (before, after)
        )
        y, known = signals.y.values[self.output, first:last] - self.level, self.known[first:last]
        found = find_switch((y - old) * known, (new - old) * known, len(lags))
        return found and found.moved(first)

    def start(self) -> None:
        """With fairly fine knots, so that no change is taken for noise before it is seen."""
        tuner = self.tuner()
        self.trial = tuner.tried(self.trial.prior, tuner.first_intervals, self.record_breaks)

    def tune(self, *, looks_afresh: bool) -> bool:
        """The prior, the knots and the switches. It says whether they have settled."""
        tuner, (prior, intervals, *_) = self.tuner(), self.trial
        switches = self.likely_switches()
        added = len(switches) - len(prior.switches)
        best = tuner.tried(prior, intervals, prior.switches if added else switches)
        before = best.first_log_evidence
        if added:
            rival = tuner.tried(best.prior, intervals, switches, 2 * SETTINGS.steps, only_pace=True)
            if rival.log_evidence > best.log_evidence + added * tuner.price:
                best, before = rival, -np.inf  # the new taps will place the switch better
        if looks_afresh and 4 * best.intervals <= tuner.most_intervals:
            best = tuner.against_finest(best, np.mean(np.abs(self.residual) ** 2))
        self.trial = tuner.searched(best)
        return self.trial.log_evidence - before < SETTINGS.settled_prior * tuner.cells.y.size
