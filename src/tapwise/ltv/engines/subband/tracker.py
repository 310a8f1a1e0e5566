"""One output's response, improved round by round.

Each round weights the cells by the noise that the last one left, tunes the prior, and solves every
bin. The residual is always that of the exact convolution, and the bins are solved for their own
fitted values plus that residual. So the leakage between bins shrinks with every round, as in
iterative refinement, and gaps in the output need no special care.
"""

import numpy as np
from scipy import ndimage

from tapwise.core.caller import option
from tapwise.core.constants import NOISE_FLOOR
from tapwise.core.numerics.arrays import Array, batches
from tapwise.errors import TapwiseError
from tapwise.ltv.engines.subband.draws import ErrorDraws
from tapwise.ltv.engines.subband.filter_bank import Subbands
from tapwise.ltv.engines.subband.history import History
from tapwise.ltv.engines.subband.settings import SETTINGS
from tapwise.ltv.engines.subband.smoother import (
    Cells,
    fitted_values,
    leverages,
    normal_equations,
    smoothed,
)
from tapwise.ltv.engines.subband.tuning import Trial, Tuner
from tapwise.ltv.switches import Switch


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
        if not self.shares.any():
            raise TapwiseError(
                f"The gaps leave no stretch in which to track {len(history.lags):,} taps. Fill "
                f"short gaps in the input, or use fewer taps ({option.taps})."
            )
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
        by_frame = np.log(self.variances[self.subbands.tuning_bins]).mean(0)
        self.noise_level = float(np.average(by_frame, weights=self.shares))

    @property
    def absorbed_share(self) -> float:
        """The share of the noise's power that the taps have taken up."""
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
        """Solve under the tuned prior, from the frames `stride` apart, and for any `draws` too.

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
            equations = normal_equations(cells, prior.knots)
            steps = draws.steps(bins) if draws else None
            posterior = smoothed(equations, deviation, prior.renewal(bins), steps)
            solved[:, bins] = posterior.mean[..., 0] * deviation
            if draws:
                draws.keep(bins, posterior.mean[..., 1:] * deviation[..., None])
            absorbed = leverages(cells, prior.knots, posterior, deviation)
            absorbed = np.repeat(absorbed * (SETTINGS.leverage_gain / stride), stride, axis=1)
            self._absorbed[bins] = absorbed[:, : len(self.shares)].clip(max=1)
        before = self.noise_level
        del taps
        self.simulate(History(prior.knots, bank.to_taps(solved), bank.lags))
        return before - self.noise_level

    def start(self) -> None:
        """With fairly fine knots, so that no change is taken for noise before it is seen."""
        tuner = self.tuner()
        self.trial = tuner.tried(self.trial.prior, tuner.first_intervals, self.record_breaks)

    def tune(self, switches: tuple[Switch, ...], round_number: int) -> bool:
        """The prior and the knots, with these `switches` if they pay. True once all is settled."""
        tuner, (prior, intervals, *_) = self.tuner(), self.trial
        added = len(switches) - len(prior.switches)
        best = tuner.tried(prior, intervals, prior.switches if added else switches)
        before = best.first_log_evidence
        if added:
            rival = tuner.tried(best.prior, intervals, switches, 2 * SETTINGS.steps, only_pace=True)
            if rival.log_evidence > best.log_evidence + added * tuner.price:
                best, before = rival, -np.inf  # the new taps will place the switch better
        if round_number == 2 and 4 * best.intervals <= tuner.most_intervals:
            best = tuner.against_finest(best, np.mean(np.abs(self.residual) ** 2))
        shows_bends = round_number > 1 and self.subbands.is_heard.mean() > SETTINGS.steady_share
        self.trial = tuner.searched(best, 1 if shows_bends else SETTINGS.bend_intervals)
        return self.trial.log_evidence - before < SETTINGS.settled_prior * tuner.cells.y.size


def cell_variances(residual: Array, shares: Array, absorbed: Array) -> Array:
    """The noise's variance in each cell, from the `residual`'s spectra (bin, frame).

    `shares` say how much of each frame is known, and `absorbed` how much of each cell's noise the
    taps have taken up.

    Each bin has a steady floor, measured on the whole record. A cell far above it, as under a
    second talker, gets the power of its own neighbourhood instead. Using that everywhere would make
    the weights themselves noisy.
    """
    # Digital silence is no measure of the noise elsewhere.
    is_heard = shares > SETTINGS.least_share * shares.max()
    is_heard &= np.abs(residual[len(residual) // 4]) > NOISE_FLOOR**0.5 / 1000
    is_heard |= not is_heard.any()
    variances, reach = np.empty(residual.shape, np.float32), SETTINGS.noise_bins
    for batch in batches(len(residual), residual.shape[1]):
        first = max(batch[0] - reach, 0)
        near = slice(first, batch[-1] + 1 + reach)
        free = shares * (1 - absorbed[near].clip(max=SETTINGS.most_absorbed))
        variances[batch] = _variances(np.abs(residual[near]) ** 2, free, is_heard)[batch - first]
    return variances


def _variances(power: Array, free: Array, is_heard: Array) -> Array:
    """A cell's `power` is, on average, its variance times the share that is `free`."""
    local = _neighbourhood(power) / _neighbourhood(free).clip(min=NOISE_FLOOR)
    floor = np.quantile(local[:, is_heard], SETTINGS.floor_quantile, axis=1, keepdims=True)
    for _ in range(SETTINGS.floor_rounds):
        is_quiet = is_heard & (local <= SETTINGS.burst_ratio * floor)
        sums = (np.sum(each, 1, where=is_quiet, keepdims=True) for each in (power, free))
        floor = np.maximum(floor, np.divide(*(total + NOISE_FLOOR**2 for total in sums)))
    floor = ndimage.correlate1d(floor, _mean_of(SETTINGS.noise_bins), 0) + NOISE_FLOOR
    return np.where(local < SETTINGS.burst_ratio * floor, floor, local)


def _neighbourhood(values: Array) -> Array:
    """The mean over each cell's neighbours. A running sum would let a loud one swamp quiet ones."""
    for axis, width in enumerate((SETTINGS.noise_bins, SETTINGS.noise_frames)):
        values = ndimage.correlate1d(values, _mean_of(width), axis, mode="mirror")
    return values


def _mean_of(width: int) -> Array:
    return np.full(width, 1 / width)
