"""How a residual's variance changes from sample to sample, and whether the input is the cause.

    variance[n] = known[n] + noise[n] + xₙᵀ·Σ·xₙ*

Σ is the covariance of taps that fluctuate too fast to follow: a part for each tap, plus a few
directions. The noise is constant, or comes in bursts. A loud passage may come from a burst or
from the taps, so both are tested. Only taps explain a variance that follows each input sample.
"""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage, optimize, signal

from tapwise.core.constants import EXCERPT_ROWS, MOST_REFITS, SPECTRUM_ROWS, SUSPECT_Z
from tapwise.core.numerics.arrays import Array

WINDOWS = (17, 65, 257, 1025)  # samples, over which a burst's level is measured
GROUPS = 64
OUTLIER = 16.0  # in variances; a larger square counts only by its logarithm
# In log likelihood. Of many directions the best gains about 1 for each parameter by luck.
PARAMETER_PRICE, BURST_PRICE = 1.5, 10.0
STRETCH = 512
MOST_DIRECTIONS = 8
LEAST_NOISE, LEAST_SHARE = 1e-8, 0.03  # of the mean variance


@dataclass(frozen=True)
class Variance:
    """`noise` and `from_taps` are by row. Σ is diag(`per_tap`) + `directions`·`directions`ᴴ."""

    noise: Array
    from_taps: Array
    per_tap: Array
    directions: Array
    has_bursts: bool = False

    @property
    def follows_input(self) -> bool:
        return bool(self.per_tap.any())

    @property
    def is_constant(self) -> bool:
        return not (self.follows_input or self.has_bursts)

    @property
    def total(self) -> Array:
        return self.noise + self.from_taps

    @property
    def covariance(self) -> Array:
        return np.diag(self.per_tap) + self.directions @ self.directions.conj().T

    @property
    def price(self) -> float:
        """The log likelihood that its parameters must repay."""
        parameters = self.per_tap.size + self.directions.size * (
            1 + np.iscomplexobj(self.directions)
        )
        return PARAMETER_PRICE * parameters * self.follows_input + BURST_PRICE * self.has_bursts

    def scaled(self, factor: float) -> "Variance":
        noise, from_taps, per_tap = (
            factor * part for part in (self.noise, self.from_taps, self.per_tap)
        )
        return Variance(noise, from_taps, per_tap, self.directions * factor**0.5, self.has_bursts)


class VarianceSearch:
    """A `residual` (row), the lagged inputs `x` (row, tap), and the variance already `known`.

    If the residual has passed through the filter `a`, so has the taps' part of it.
    """

    def __init__(self, residual: Array, x: Array, a: Array, known: Array | float = 0.0) -> None:
        squares = np.abs(residual) ** 2
        self._unit = float(squares.mean()) + 1e-300
        self._squares, self._known = squares / self._unit, known / self._unit
        self._x, self._gains = x.astype(residual.dtype, copy=False), np.abs(a) ** 2
        self._half = 1.0 if np.iscomplexobj(residual) else 0.5

    def best(self, *, directions: bool = True) -> Variance:
        steady = self._steady
        if not self._has_rows:
            return steady.scaled(self._unit)
        best, from_taps = self._noise_alone, self._taps_alone
        if from_taps.follows_input and self._is_better(from_taps, best):
            best = from_taps
        if best.follows_input or best.has_bursts:
            both = self._with_both(best)
            best = both if self._is_better(both, best) else best
        while (
            directions and best.follows_input and best.directions.shape[1] < self._most_directions
        ):
            trial = self._with_direction(best)
            if self._scores(trial).sum() - trial.price < self._scores(best).sum() - best.price:
                break
            best = trial
        if np.mean(best.from_taps / (best.total + self._known)) < LEAST_SHARE:
            best = self._noise_alone
        return best.scaled(self._unit)

    @property
    def may_follow_input(self) -> bool:
        """Whether it does so if bursts are ruled out, which is quicker to find."""
        return self._has_rows and self._taps_alone.follows_input

    def constant(self) -> Variance:
        return self._steady.scaled(self._unit)

    def noise_alone(self) -> Variance:
        """The best model in which the taps have no part."""
        return self._noise_alone.scaled(self._unit)

    @property
    def _most_directions(self) -> int:
        return min(MOST_DIRECTIONS, self._x.shape[1] - 1)

    @cached_property
    def _powers(self) -> Array:
        return np.abs(self._x) ** 2

    @cached_property
    def _steady(self) -> Variance:
        ones, taps = np.ones(len(self._squares)), self._x.shape[1]
        none = np.zeros((taps, 0), self._x.dtype)
        return self._maximised(Variance(ones, 0 * ones, np.zeros(taps), none))

    @property
    def _has_rows(self) -> bool:
        return len(self._squares) >= SPECTRUM_ROWS + 8 * self._x.shape[1]

    @cached_property
    def _taps_alone(self) -> Variance:
        found = self._with_taps(self._steady)
        return found if self._is_better(found, self._steady) else self._steady

    @cached_property
    def _noise_alone(self) -> Variance:
        bursty = self._maximised(self._with_bursts(self._steady))
        return bursty if self._is_better(bursty, self._steady) else self._steady

    def _scores(self, model: Variance) -> Array:
        return self._log_likelihoods(model.total + self._known)

    def _log_likelihoods(self, variance: Array) -> Array:
        surprise = self._squares / variance
        stretch = (surprise / OUTLIER).clip(min=1)
        return -self._half * (np.log(variance) + surprise / stretch + OUTLIER * np.log(stretch))

    def _is_better(self, model: Variance, rival: Variance) -> bool:
        return is_clear(self._scores(model) - self._scores(rival), model.price - rival.price)

    def _with_taps(self, model: Variance) -> Variance:
        if model.follows_input:
            return self._maximised(model)
        # One weighted regression gives a start, and shows whether there is anything to find.
        weights = 1 / (model.noise + self._known)
        columns = np.column_stack([self._powers, model.noise]) * weights[:, None]
        target = (self._squares * weights).clip(max=OUTLIER) - self._known * weights
        gram = columns.T @ columns
        root = np.linalg.cholesky(gram + 1e-9 * np.diag(gram.diagonal() + 1e-100))
        per_tap = optimize.nnls(root.T, np.linalg.solve(root, target @ columns))[0][:-1]
        if per_tap @ columns[:, :-1].mean(0) < LEAST_SHARE / 2:
            return model
        per_tap = (per_tap + 0.05 * per_tap.mean()) / self._gains.sum()
        return self._maximised(replace(model, noise=model.noise / 2, per_tap=per_tap))

    def _with_bursts(self, model: Variance) -> Variance:
        """Each row's level comes from its neighbours alone, so its score is a fair one."""
        others, usual = model.from_taps + self._known, model.noise.mean()
        weights = 1 / (usual + others).clip(1e-100, 1e100) ** 2
        excess, trials = weights * (self._squares - others), []
        for width in WINDOWS:
            sums, counts = (
                width * ndimage.uniform_filter1d(series, width, mode="constant") - series
                for series in (excess, weights)
            )
            level = (sums / counts.clip(min=1e-9 * weights.max())).clip(min=0)
            least = max(float(np.quantile(level, 0.05)), 1e-3 * usual)
            trials.append(replace(model, noise=level.clip(min=least), has_bursts=True))
        return max(trials, key=lambda trial: self._scores(trial).sum())

    def _with_both(self, model: Variance) -> Variance:
        for _ in range(MOST_REFITS):
            before = self._scores(model).sum()
            model = self._with_taps(self._with_bursts(model) if model.follows_input else model)
            if self._scores(model).sum() < before + BURST_PRICE:
                break
        return model

    def _with_direction(self, model: Variance) -> Variance:
        """It starts along the steepest ascent, with some of the taps' own variance."""
        slopes = self._filtered_back(self._slopes(model.total + self._known))
        steepest = np.linalg.eigh((self._x.conj().T * slopes) @ self._x)[1][:, -1:]
        directions = np.hstack([model.directions, steepest * np.sqrt(model.per_tap.mean() / 2)])
        per_tap = model.per_tap / 2 + 0.01 * model.per_tap.mean()
        return self._maximised(replace(model, per_tap=per_tap, directions=directions))

    def _slopes(self, variance: Array) -> Array:
        """The slope of each row's log likelihood with respect to its variance."""
        return self._half * ((self._squares / variance).clip(max=OUTLIER) - 1) / variance

    def _filtered(self, values: Array) -> Array:
        return signal.convolve(values, self._gains, method="direct")[: len(values)]

    def _filtered_back(self, values: Array) -> Array:
        return self._filtered(values[::-1])[::-1]

    def _maximised(self, start: Variance) -> Variance:
        """The likeliest model, over the log of the noise's scale and of a constant floor, and over
        the square roots of Σ's parts. On a long record Σ comes from stretches of it.
        """
        count = len(self._squares)
        shapes = np.array([start.noise, np.full(count, 0.2 * np.quantile(start.noise, 0.25))])
        shapes, part = shapes[: 1 + start.has_bursts], self
        rows: Array | slice = slice(None)
        if start.follows_input and count > EXCERPT_ROWS:
            period = count * STRETCH // EXCERPT_ROWS
            rows = np.flatnonzero(np.arange(count) % period < STRETCH)
            part = copy(self)
            part._squares, part._x, part._powers = (
                by_row[rows] for by_row in (self._squares, self._x, self._powers)
            )
            part._known = np.broadcast_to(self._known, count)[rows]
        return self._model_at(part._best_point(start, shapes[:, rows]), start, shapes)

    def _unpacked(self, point: Array, shapes: Array) -> tuple[Array, Array, Array]:
        taps = self._x.shape[1]
        logs, roots, rest = np.split(point, np.cumsum([len(shapes), taps]))
        return np.exp(logs), roots, rest.copy().view(self._x.dtype).reshape(taps, -1)

    def _model_at(self, point: Array, start: Variance, shapes: Array) -> Variance:
        (scales, roots, directions), from_taps = self._unpacked(point, shapes), start.from_taps
        if start.follows_input:
            along = np.sum(np.abs(self._x @ directions) ** 2, axis=1)
            from_taps = self._filtered(self._powers @ roots**2 + along)
        noise = scales @ shapes + LEAST_NOISE
        return Variance(noise, from_taps, roots**2, directions, start.has_bursts)

    def _best_point(self, start: Variance, shapes: Array) -> Array:
        count = len(self._squares)

        def cost(point: Array) -> tuple[float, Array]:
            scales, roots, directions = self._unpacked(point, shapes)
            variance = self._model_at(point, start, shapes).total + self._known
            slopes = self._slopes(variance)
            gradient = [scales * (shapes @ slopes), 0 * roots]
            if start.follows_input:
                back = self._filtered_back(slopes)
                along = (back[:, None] * (self._x @ directions)).conj().T @ self._x
                gradient[1:] = [2 * roots * (back @ self._powers), 2 * _reals(along.conj().T)]
            return -self._log_likelihoods(variance).mean(), -np.concatenate(gradient) / count

        point = np.concatenate([0 * shapes[:, 0], np.sqrt(start.per_tap), _reals(start.directions)])
        bounds = [(-25.0, 25.0)] * len(shapes) + [(None, None)] * (len(point) - len(shapes))
        options = {"maxiter": 100, "ftol": 0.01 / count}
        return optimize.minimize(cost, point, jac=True, bounds=bounds, options=options).x


def is_clear(gains: Array, price: float) -> bool:
    """Whether the rows' `gains` exceed `price` beyond luck. This is Vuong's test, on groups of
    rows, and it holds however the noise is distributed.
    """
    sums = np.array([group.sum() for group in np.array_split(gains, GROUPS)])
    return bool(sums.sum() - price > SUSPECT_Z * sums.std() * GROUPS**0.5)


def _reals(values: Array) -> Array:
    return np.ascontiguousarray(values).ravel().view(float)
