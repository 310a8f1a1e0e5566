"""The textbook estimators that the scorecard sets beside `fit`. They share no code with it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray as Array
from scipy import signal

ORDERS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32)


class Arx(NamedTuple):
    """A(z)·y = Σ B(z)·u + constant, with `numerators` (input, lag from 0) as B."""

    denominator: Array
    numerators: Array
    constant: float

    def simulate(self, u: Array, opening: Array) -> Array:
        """From the input (time, input) alone, after the `opening` samples of the output."""
        order = len(self.denominator) - 1
        drive = self.constant + sum(map(signal.lfilter, self.numerators, [1] * len(u.T), u.T))
        state = signal.lfiltic([1], self.denominator, opening[:order][::-1])
        later = signal.lfilter([1], self.denominator, drive[order:], zi=state)[0]
        return np.append(opening[:order], later)

    def response(self, frequency: Array) -> Array:
        """(input, frequency), in cycles per sample."""
        radians = 2 * np.pi * frequency
        return np.array([signal.freqz(b, self.denominator, radians)[1] for b in self.numerators])


def arx(u: Array, y: Array) -> Arx:
    """Least squares, at the order that simulates these same samples best for its size (BIC)."""

    def of_order(order: int) -> Arx:
        times = np.arange(order, len(y))[:, None]
        past = [y[times - np.arange(1, order + 1)], *(x[times - np.arange(order + 1)] for x in u.T)]
        table = np.column_stack([*past, np.ones(len(times)), y[order:]])
        table = table[np.isfinite(table).all(1)]
        weights = np.linalg.lstsq(table[:, :-1], table[:, -1])[0]
        numerators = weights[order:-1].reshape(-1, order + 1)
        return Arx(np.append(1, -weights[:order]), numerators, weights[-1])

    def criterion(model: Arx) -> float:
        size = len(model.denominator) + model.numerators.size
        with np.errstate(all="ignore"):
            error = np.nanmean((y - model.simulate(u, np.nan_to_num(y, nan=np.nanmean(y)))) ** 2)
        return np.nan_to_num(len(y) * np.log(error) + size * np.log(len(y)), nan=np.inf)

    orders = [order for order in ORDERS if 5 * order * (u.shape[1] + 1) < len(y)]
    return min(map(of_order, orders), key=criterion)


def spectrum(values: Array, frequency: Array, first_lag: int = 0) -> Array:
    """Σ values[..., k]·exp(-2πi·frequency·(first_lag + k))."""
    lags = first_lag + np.arange(values.shape[-1])
    return values @ np.exp(-2j * np.pi * np.outer(lags, frequency))


def fft_ratio(u: Array, y: Array, frequency: Array) -> Array:
    """Y / U, for a record that holds the whole response to one input."""
    return spectrum(y - np.median(y), frequency) / spectrum(u.T - np.median(u), frequency)
