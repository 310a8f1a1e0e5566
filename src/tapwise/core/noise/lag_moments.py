"""Autoregressive noise: choosing its order, and whitening sufficient statistics.

Filtering both signals is a linear map of the Gram matrix of a few extra lags, so the data are read
once however many noise models are tried.
"""

import copy
from typing import Any

import numpy as np
from scipy import linalg

from tapwise.core.constants import NOISE_FLOOR, ROUNDING, ROWS_PER_NOISE_TERM
from tapwise.core.noise.baseline import CONSTANT, Baseline, BaselineSums
from tapwise.core.numerics.arrays import Array
from tapwise.core.numerics.gaussian import Gaussian, Statistics
from tapwise.core.numerics.gram import Lagged, lagged_gram
from tapwise.core.records.signals import Signals

HIGHEST_CHOSEN_ORDER = 16


def affordable_order(signals: Signals, output: int, lags: range) -> int:
    """The highest noise order that the record's length and gaps allow."""
    rows = signals.rows(output, lags).sum()
    order = min(HIGHEST_CHOSEN_ORDER, int(rows) // ROWS_PER_NOISE_TERM)
    while order and signals.rows(output, lags, order).sum() < rows / 2:
        order //= 2
    return order


def whitening_filter(lag_gram: Array, rows: int, order: int | None) -> Array:
    """[1, a₁, …] from the Gram matrix of the lagged noise. Without `order`, BIC chooses it."""

    def least_squares(size: int) -> Array:
        past = slice(1, size + 1)
        return np.concatenate([[1.0], -np.linalg.solve(lag_gram[past, past], lag_gram[past, 0])])

    def criterion(a: Array) -> float:
        variance = np.maximum((lag_gram[0, : len(a)] @ a).real, 1e-300)
        return rows * np.log(variance) + len(a) * np.log(rows)

    if order is not None:
        return least_squares(order)
    return min(map(least_squares, range(len(lag_gram))), key=criterion)


class LagMoments:
    """Second moments of the inputs and one output, for noise models of up to `order`.

    The `baseline` is projected out, which is the same as integrating it out under a flat prior.
    """

    def __init__(
        self, signals: Signals, output: int, lags: range, order: int, baseline: Baseline = CONSTANT
    ) -> None:
        self.order, self._taps, self._inputs = order, len(lags), len(signals.u.values)
        rows = signals.rows(output, lags, order)
        self.rows, self._offset = int(rows.sum()), signals.offset
        columns = [Lagged(u, range(lags.start, lags.stop + order)) for u in signals.u.values]
        columns.append(Lagged(signals.y.values[output], range(order + 1)))
        self._raw = lagged_gram(columns, rows)
        floors = np.full(len(self._raw), ROUNDING)
        floors[-order - 1 :] = NOISE_FLOOR
        self._raw += np.diag(floors * self.rows)
        self._sums = BaselineSums(signals, columns, rows, baseline)
        self._means = self._sums.means * signals.offset
        self._project(baseline)
        starts = (self._taps + order) * np.arange(self._inputs)
        self._input_columns = (starts[:, None] + np.arange(self._taps)).ravel()
        self._columns = np.append(self._input_columns, len(self._joint) - order - 1)

    def with_baseline(self, baseline: Baseline) -> "LagMoments":
        """The same rows under a baseline with fewer terms."""
        other = copy.copy(self)
        other._project(baseline)
        return other

    def _project(self, baseline: Baseline) -> None:
        self.baseline, self._joint, self.terms = baseline, self._raw, 0
        if self._offset:
            sums = self._sums.orthonormal(baseline)
            self._joint, self.terms = self._raw - sums.conj().T @ sums, len(sums)
        self._degrees = self.rows - self.terms

    def whitened(self, a: Array) -> Statistics:
        half: Any = sum(
            weight * self._joint[:, self._columns + lag] for lag, weight in enumerate(a)
        )
        joint: Any = sum(
            np.conj(weight) * half[self._columns + lag] for lag, weight in enumerate(a)
        )
        return Statistics.from_joint(joint, self._degrees)

    def nested_fits(self) -> tuple[Statistics, Array, Array]:
        """Least-squares fits of every length at once, under white noise.

        With the taps ordered lag by lag, let L·Lᴴ = XᴴX and z = L⁻¹·Xᴴy. Then |z[k]|² is the energy
        that tap k explains beyond those before it. Returns the statistics, L and z.
        """
        statistics = self.whitened(np.ones(1))
        by_lag = np.arange(self._inputs * self._taps).reshape(self._inputs, -1).T.ravel()
        ridge = 1e-9 * statistics.rows * np.eye(len(by_lag))
        factor = linalg.cholesky(statistics.gram[np.ix_(by_lag, by_lag)] + ridge, lower=True)
        steps = linalg.solve_triangular(factor, statistics.cross[by_lag], lower=True)
        return statistics, factor, steps

    def noise_gram(self, posterior: Gaussian) -> Array:
        """The Gram matrix of the lagged residuals, averaged over the posterior."""
        size, width = self.order + 1, self._taps + self.order
        residuals = np.zeros((len(self._joint), size), self._joint.dtype)
        for lag in range(size):
            residuals[self._columns + lag, lag] = np.append(-posterior.mean, 1)
        gram = residuals.conj().T @ self._joint @ residuals

        inputs = self._joint[:-size, :-size].reshape(self._inputs, width, self._inputs, width)
        covariance = posterior.covariance.conj().reshape((self._inputs, self._taps) * 2)
        for i, j in zip(*np.triu_indices(size), strict=True):
            shifted = inputs[:, i : i + self._taps, :, j : j + self._taps]
            gram[i, j] += np.einsum("akbl,akbl", covariance, shifted)
            gram[j, i] = gram[i, j].conj()
        return gram

    def noise_variance(self, posterior: Gaussian) -> float:
        """The mean squared residual over the posterior: (‖y - Xμ‖² + tr(XᴴX·Σ)) / rows."""
        statistics = self.whitened(np.ones(1))
        spread = np.vdot(posterior.covariance, statistics.gram).real
        return (statistics.residual_energy(posterior.mean) + spread) / self.rows

    def output_level(self, posterior: Gaussian, a: Array) -> tuple[complex, float]:
        """The offset and its variance."""
        inputs, output = self._means[self._input_columns], self._means[self._columns[-1]]
        # Noise with a root near one would make the level infinitely uncertain.
        gain = max(abs(a.sum()) ** 2, self.rows**-2.0)
        variance = posterior.noise_variance / (self.rows * gain)
        variance += (inputs @ posterior.covariance @ inputs.conj()).real
        return output - inputs @ posterior.mean, variance
