"""Tests of whether a fit's residual still depends on the input (Ljung 1999, section 16.6).

With e the whitened residual and ε the input's own innovations, z[k] = Σ e[n]·conj ε[n - k], over
its standard error, is standard normal at every lag if the model is right. At positive lags it shows
a response that the model lacks. At negative ones the input reacts to the noise, which is feedback.
The standard error is √Σ|e·ε|², which also holds for bursts, steps and hits.
"""

from functools import cached_property

import numpy as np
from scipy import fft, signal
from scipy.special import chdtrc, ndtri

from tapwise.core.constants import (
    CERTAIN_Z,
    EXCERPT_ROWS,
    NEGLIGIBLE_NOISE,
    PERIODS,
    WHITENING_FLOOR,
)
from tapwise.core.diagnostics.decomposition import Decomposition
from tapwise.core.noise.lag_moments import HIGHEST_CHOSEN_ORDER
from tapwise.core.noise.variance import VarianceSearch
from tapwise.core.noise.whitening import best_autoregression, lag_gram
from tapwise.core.numerics.arrays import Array, delayed, energy, transforms
from tapwise.core.numerics.gram import Lagged, usable_rows
from tapwise.core.records.signals import Signals

FALSE_ALARM = 1e-4  # for each family of tests
# Long records show faults too small to matter. These are shares of the response's amplitude.
LEAST_MISSING_RESPONSE, LEAST_CHANGE, LEAST_CURVATURE = 0.01, 0.15, 0.1
LEAST_FLUCTUATION, GAIN_BLOCKS = 0.02, 12
LEAST_FEEDBACK_CORRELATION = 0.02
BIASING_NOISE = 0.07  # of the output
FEEDBACK_LAGS, CALIBRATION_LAGS = 32, 256
INPUT_ORDER = 8
NEAR_LAGS = 2**14
MOST_SAMPLES = 2**20  # enough to show any correlation that matters
SHORTEST_TAIL = 32  # samples of time constant
CLIPPING_RATIO, CLIPPED_SHARE = 3.0, 0.3  # of the median innovation, and of the largest


class ResidualTests:
    def __init__(
        self,
        signals: Signals,
        output: int,
        decomposition: Decomposition,
        first_lag: int,
        most_lags: int | None = None,
        parameters: float = 0.0,
    ) -> None:
        """Beyond `most_lags`, a repeat of the input or a harmonic could pass for a response.

        Each fitted one of the `parameters` takes a sample's worth of noise out of the residual.
        """
        self._most_lags = most_lags
        self._signals, self._decomposition, self._first_lag = signals, decomposition, first_lag
        self.residual, self.rows = decomposition.residual(signals, output)
        self._white = decomposition.whiten(self.residual, self.rows)
        self._noise_kept = max(1 - parameters / max(self.rows.sum(), 1), 0.5)
        self._driven = self._centred(decomposition.driven)
        self._energy, self._driven_energy = energy(self._white), energy(self._driven)
        self._is_noisy = energy(self.residual) > NEGLIGIBLE_NOISE**2 * self.rows.sum()

    def follows_input(self, last_lag: int = 0) -> int | None:
        """A lag at which the residual depends on an input's past, if there is one."""
        first = self._first_lag
        near = max(2 * (last_lag - first), NEAR_LAGS)
        lags = np.arange(first, first + max(2, min(self._signals.lengths.max(), MOST_SAMPLES) // 2))
        lags = lags[: self._most_lags and max(self._most_lags, last_lag - first + 1)]
        least = LEAST_MISSING_RESPONSE * (self._driven_energy / self._energy) ** 0.5
        for plain_z, correlation, redundancy in self._correlations:
            z = plain_z * self._noise_kept**0.5  # at lags that were not fitted, all noise is left
            found = _departure(z[lags[:near]], correlation[lags[:near]], redundancy, least)
            if found is None and len(lags) > near:
                # Speech repeats itself, and so does its distortion. Only a sharp echo counts here.
                peak = near + int(np.abs(z[lags[near:]]).argmax())
                is_echo = abs(z[lags[peak]]) > CERTAIN_Z and abs(correlation[lags[peak]]) > least
                found = peak if is_echo else None
            if found is not None and self._is_noisy:
                return int(lags[found])
        return None

    def input_follows_noise(self) -> bool:
        """Whether an input depends on the noise before it."""
        reach = min(CALIBRATION_LAGS, len(self._white) // 2)
        lags = min(self._first_lag, 0) - 1 - np.arange(max(reach, FEEDBACK_LAGS + 1))
        for z, correlation, redundancy in self._quiet_correlations:
            # A periodic misfit correlates with a periodic input at every lag, far ones included.
            far = np.mean(np.abs(z[lags[FEEDBACK_LAGS:]]) ** 2)
            near = lags[:FEEDBACK_LAGS]
            calibrated = z[near] / max(far, 1.0) ** 0.5
            least = LEAST_FEEDBACK_CORRELATION
            # A slow controller spreads a small correlation of one sign over many lags.
            blocks = z[lags[FEEDBACK_LAGS:]][: (len(lags) // 16 - 2) * 16].reshape(-1, 16)
            slow = np.sum(np.abs(blocks.sum(1)) ** 2) / max(blocks.size, 1)
            spread = np.sqrt(max(slow, redundancy * max(far, 1.0)) * np.arange(1, len(near) + 1))
            sums = np.abs(np.cumsum(z[near])) / spread
            is_slow = sums.max() > -ndtri(FALSE_ALARM / 16) and (
                np.linalg.norm(correlation[near]) > least
            )
            if is_slow or _departure(calibrated, correlation[near], redundancy, least) is not None:
                return self._is_noisy
        return False

    def has_biasing_feedback(self) -> bool:
        """Whether the input depends on enough noise to bias a fit that ignores it.

        Sampling too slowly also makes the input follow a small residual, and does no harm.
        """
        return (
            energy(self.residual) > BIASING_NOISE**2 * self.rows.sum()
            and self.input_follows_noise()
        )

    def follows_small_input_moves(self) -> bool:
        """Whether the residual follows an input's small moves at lag 0, though not its large ones.

        A controller passes noise on at once, and a set point's steps are large and its own.
        """
        return self._is_noisy and any(
            abs(z[0]) > -ndtri(FALSE_ALARM) for z, _, _ in self._quiet_correlations
        )

    def noise_left(self) -> tuple[int, float]:
        """The order that the noise needs by Schwarz's criterion, up to twice the usual limit; and
        the share of the whitened residual's variance that such a filter would leave.
        """
        rows = usable_rows(self.rows, range(2 * HIGHEST_CHOSEN_ORDER + 1))
        count = int(rows.sum())
        if count < 8 * HIGHEST_CHOSEN_ORDER or not self._is_noisy:
            return 0, 1.0
        gram = lag_gram(self.residual, rows, 2 * HIGHEST_CHOSEN_ORDER)
        gram += 1e-12 * gram[0, 0] * np.eye(len(gram))
        a = best_autoregression(gram, count, np.log(count)).a
        return len(a) - 1, np.vdot(a, gram[: len(a), : len(a)] @ a).real / energy(self._white[rows])

    def has_slow_tail(self, lags: range) -> bool:
        """Whether a slow lag, from the first of `lags` or after the last, explains much."""
        constants = min(len(lags), SHORTEST_TAIL) * 4.0 ** np.arange(6)
        least = LEAST_MISSING_RESPONSE**2 * energy(self._decomposition.driven[self.rows])
        for constant in constants[constants <= self._signals.lengths.max() / 4]:
            for u in self._signals.u.values:
                lagged = signal.lfilter([1], [1, -np.exp(-1 / constant)], u)
                for tail in (delayed(lagged, self._first_lag), delayed(lagged, lags.stop)):
                    weight, z = self._regress(self._centred(tail), slice(None))
                    size = abs(weight) ** 2 * energy(tail[self.rows] - tail[self.rows].mean())
                    if z > -ndtri(FALSE_ALARM / 16) and size > least:
                        return self._is_noisy
        return False

    def change_of_gain(self) -> float:
        """By what share the response's size differs between parts of the record, if it does."""
        so_far = np.cumsum(np.abs(self._driven) ** 2)
        edges = np.searchsorted(so_far, np.linspace(0, so_far[-1], PERIODS + 1))
        parts = [self._regress(self._driven, span) for span in map(slice, edges, edges[1:])]
        weights, z = np.array(parts).T
        change = float(np.abs(weights[:, None] - weights).max())
        return change * (z.real.max() > -ndtri(FALSE_ALARM / 1000) and change > LEAST_CHANGE)

    def change_between_halves(self) -> float:
        """By what share each half's response differs from the whole's, if it clearly does.

        Such a difference correlates the residual with the input, with opposite signs in the halves.
        """
        so_far = np.cumsum(np.abs(self._driven) ** 2)
        signs, shares = np.where(so_far < so_far[-1] / 2, 1.0, -1.0), [0.0]
        count = min(self._most_lags or NEAR_LAGS, min(int(self.rows.sum()), MOST_SAMPLES) // 4 + 1)
        lags, ratio = self._first_lag + np.arange(count), self._energy / self._driven_energy
        for innovations in self._innovations:
            z, correlation, redundancy = self._correlate(signs * innovations)
            if _departure(z[lags], correlation[lags], redundancy, 0.0) is not None:
                beyond_chance = max(1 - count / energy(z[lags]), 0)
                shares.append(np.sqrt(energy(correlation[lags]) * beyond_chance * ratio))
        return float(max(shares))

    def curvature(self) -> float:
        """The size of a clear square or cube of the response in the output, relative to it."""
        driven = self._decomposition.driven - self._decomposition.driven[self.rows].mean()
        driven = driven / np.sqrt(energy(driven[self.rows]) / self.rows.sum())
        sizes = [0.0]
        for power in (driven**2, driven * np.abs(driven) ** 2):
            power = power - driven * np.vdot(driven[self.rows], power[self.rows]) / self.rows.sum()
            weight, z = self._regress(self._centred(power), slice(None))
            if z > -ndtri(FALSE_ALARM / 1000):
                sizes.append(abs(weight) * np.std(power[self.rows]))
        share = max(sizes) / (np.std(self._decomposition.driven[self.rows]) + 1e-100)
        return float(share * (share > LEAST_CURVATURE))

    def share_from_taps(self, lags: range) -> float:
        """The share of the residual's variance that follows the input at these lags.

        A slow change of the gain does not count, since the bands and another test allow for it.
        """
        white = self._white.copy()
        for block in np.array_split(np.arange(len(white)), GAIN_BLOCKS):
            white[block] -= self._regress(self._driven, block)[0] * self._driven[block]
        signals, a = self._signals, self._decomposition.noise_filter
        at = np.flatnonzero(usable_rows(self.rows, range(len(a))))[:EXCERPT_ROWS]
        if energy(white) < LEAST_FLUCTUATION**2 * self._driven_energy or not self._is_noisy:
            return 0.0
        # Taps may multiply the input about its operating point, or all of it.
        shifts = -signals.u.zero
        inputs = [*signals.u.values, *(signals.u.values + shifts[:, None])[np.abs(shifts) > 0.3]]
        x = np.hstack([Lagged(u, lags).at(at) for u in inputs])
        scatter = VarianceSearch(white[at], x, a)
        if not scatter.may_follow_input:
            return 0.0
        variance = scatter.best(directions=False)
        return float(variance.from_taps.mean() / variance.total.mean())

    def _centred(self, values: Array) -> Array:
        return self._decomposition.whiten(values - values[self.rows].mean(), self.rows)

    def _regress(self, column: Array, span: slice | Array) -> tuple[complex, float]:
        """The weight of `column` in the whitened residual, and its z-score."""
        products = column[span].conj() * self._white[span]
        return products.sum() / energy(column[span]), abs(products.sum()) / energy(products) ** 0.5

    @cached_property
    def _innovations(self) -> list[Array]:
        return list(map(_innovations, self._signals.u.values, self._signals.u.known))

    @cached_property
    def _correlations(self) -> list[tuple[Array, Array, float]]:
        return list(map(self._correlate, self._innovations))

    @cached_property
    def _quiet_correlations(self) -> list[tuple[Array, Array, float]]:
        """With large innovations clipped, since a set point's steps would drown the noise."""
        results = []
        for index, innovations in enumerate(self._innovations):
            sizes = np.abs(innovations)
            limit = CLIPPING_RATIO * np.median(sizes[self._signals.u.known[index]])
            if limit < CLIPPED_SHARE * sizes.max():
                results.append(
                    self._correlate(innovations * (limit / sizes.clip(min=limit + 1e-100)))
                )
            else:
                results.append(self._correlations[index])
        return results

    def _correlate(self, innovations: Array) -> tuple[Array, Array, float]:
        """z and the correlation, by lag modulo their length; and by what factor neighbouring lags
        repeat each other (Bartlett's formula).
        """
        white, innovations = self._white[:MOST_SAMPLES], innovations[:MOST_SAMPLES]
        size = fft.next_fast_len(len(white) * 3 // 2 + abs(self._first_lag) + 32, real=True)
        forward, inverse = transforms(self._signals.is_complex)
        residual = forward([white, np.abs(white) ** 2], size)
        spectra = forward([innovations, np.abs(innovations) ** 2], size)
        sums, squares = inverse(residual * spectra.conj(), size)
        scale = (energy(white) * energy(innovations)) ** 0.5
        z = sums / np.sqrt(np.abs(squares) + 1e-3 * scale**2 / len(innovations))
        powers = np.abs(residual[0] * spectra[0]) ** 2 + 1e-100
        # Two white signals give 4, as each of their periodograms scatters by its own mean.
        redundancy = np.mean((powers / powers.mean()) ** 2) / 4
        return z, sums / scale, max(float(redundancy), 1.0)


def _departure(z: Array, correlation: Array, redundancy: float, least: float) -> int | None:
    """The index of the largest z, in the first octave of lags that is significant and sizeable."""
    edges = np.unique(np.minimum(np.append(0, 4 * 2 ** np.arange(24)), len(z)))
    single = -ndtri(FALSE_ALARM / (2 * len(z)))
    for span in map(slice, edges, edges[1:]):
        sizes, shares = np.abs(z[span]), np.abs(correlation[span])
        peak, total = int(sizes.argmax()), float(sizes @ sizes)
        # Under a sweep, lags repeat each other more in some octaves than over all.
        alike = min(abs(np.vdot(z[span][1:], z[span][:-1])) / max(total, 1e-300), 0.95) ** 2
        repeats = max(redundancy, (1 + alike) / (1 - alike) if len(sizes) > 16 else 1.0)
        chance = chdtrc(len(sizes) / repeats, total / repeats)
        excess = (shares @ shares) * (1 - len(sizes) / max(total, 1e-300))
        if (sizes[peak] > single and shares[peak] > least) or (
            chance < FALSE_ALARM / len(edges) and excess > least**2
        ):
            return int(span.start) + peak
    return None


def input_filter(u: Array, known: Array) -> Array:
    """It leaves what the input's own past does not predict."""
    rows = usable_rows(known, range(INPUT_ORDER + 1))
    stride = -(-len(u) // EXCERPT_ROWS)
    sampled = rows & (np.arange(len(u)) % stride == 0)
    count = max(int(sampled.sum()), 2)
    gram = lag_gram(u, sampled, INPUT_ORDER) + WHITENING_FLOOR * count * np.eye(INPUT_ORDER + 1)
    return best_autoregression(gram, count, np.log(count)).a


def _innovations(u: Array, known: Array) -> Array:
    rows = usable_rows(known, range(INPUT_ORDER + 1))
    return np.convolve(u, input_filter(u, known))[: len(u)] * rows
