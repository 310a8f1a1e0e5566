"""A tuned model's posterior, and the moments that the tuning and the result need from it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from tapwise.core.numerics.arrays import Array, batches, record_batches
from tapwise.ltv.engines.spline.model import banded, gp
from tapwise.ltv.engines.spline.model.design import Design, KnotStatistics
from tapwise.ltv.engines.spline.model.gp import Fluctuation, SplineSolution, StaticPart
from tapwise.ltv.engines.spline.model.knots import PAIRS, SPAN


class Averages(NamedTuple):
    """Over time: the tracked taps' `mean`, with its posterior covariance; and the covariances (tap,
    tap) of their posterior mean about it, and of their `error`.
    """

    mean: Array
    mean_error: Array
    spread: Array
    error: Array

    @property
    def second_moment(self) -> Array:
        """The second moment of the posterior mean, about zero."""
        return self.spread + np.outer(self.mean, self.mean.conj())


@dataclass(frozen=True)
class Solved:
    design: Design
    statistics: KnotStatistics
    fluctuation: Fluctuation
    solution: SplineSolution
    static: StaticPart

    @classmethod
    def of(cls, design: Design, statistics: KnotStatistics, fluctuation: Fluctuation) -> "Solved":
        return cls(design, statistics, fluctuation, *gp.solve(statistics, fluctuation))

    @property
    def white_covariance(self) -> Array:
        """The covariance of the active taps' fluctuation that is too fast to follow."""
        if self.design.variance is None:
            return np.zeros((len(self.design.support),) * 2, self.design.dtype)
        return self.static.noise_variance * self.design.variance.covariance

    @property
    def noise_variance(self) -> float:
        """The noise's variance before whitening, averaged over any bursts."""
        design = self.design
        share = 1.0 if design.variance is None else design.variance.noise.mean()
        return self.static.noise_variance * share / design.start_weight**2

    @cached_property
    def _blocks(self) -> Array:
        """Given μ, the covariance of the coefficients at knots j + b and j: (j, b, tap, tap)."""
        knots, taps, _ = self.solution.factor.shape
        blocks = np.empty((knots, SPAN, taps, taps), self.solution.factor.dtype)
        for span, panels in banded.inverse_panels(self.solution.factor):
            blocks[span] = panels.reshape(len(panels), -1, taps, taps)[:, :SPAN]
        return blocks

    def tap_means(self, record: int, times: Array) -> Array:
        """(time, active tap), without the common phase."""
        means, paths = self.solution.path_means(record, times), self.design.paths
        return paths.taps(means, times) if paths else means

    def tap_moments(self) -> Iterator[tuple[Array, Array, Array]]:
        """Batches of times, with the records end to end; their `tap_means`, and the variances."""
        knots, covariances = self.solution.knots, self._tap_covariances()
        for record, times in record_batches(knots.lengths, len(self.design.support)):
            first, weights = knots.locate(record, times)
            variances: Any = sum(
                ((2 - (a == b)) * weights[:, a] * weights[:, b])[:, None]
                * covariances[first + a, b - a]
                for a, b in PAIRS
            )
            yield knots.lengths[:record].sum() + times, self.tap_means(record, times), variances

    def _tap_covariances(self) -> Array:
        """Each tap's covariance between knots j + b and j: (j, b, active tap)."""
        knots, loadings, paths = self.solution.knots, self.solution.loadings, self.design.paths
        covariances = np.zeros((knots.total, SPAN, len(self.design.support)))
        # Paths of different shifts are turned to the knot's time, between which little changes.
        times = knots.spacing * (np.hstack([np.arange(count) for count in knots.counts]) - 0.5)
        for b in range(SPAN):
            count, blocks = knots.total - b, self._blocks[: knots.total - b, b]
            if paths is None:
                shared = np.vecdot(loadings[:count], loadings[b:])
                covariances[:count, b] = (np.einsum("jkk->jk", blocks) + shared).real
                continue
            for at in batches(count, paths.mixing.size):
                joint = blocks[at] + loadings[at + b] @ loadings[at].conj().mT
                turns = paths.turned(np.ones((len(at), len(paths))), times[at])
                mixing = paths.directions * turns[:, None]
                covariances[at, b] = np.vecdot(mixing, mixing @ joint).real
        return covariances

    def tap_averages(self) -> Averages:
        """The `time_averages` of the active taps, in place of the paths'."""
        averages, paths, lengths = self.time_averages(), self.design.paths, self.design.lengths
        if paths is None:
            return averages
        mean, second, alike = 0.0, 0.0, 0.0
        for record, times in record_batches(lengths, len(self.design.support)):
            taps = self.tap_means(record, times)
            turns = paths.turned(np.ones((len(times), len(paths))), times)
            mean, second = mean + taps.sum(0), second + taps.T @ taps.conj()
            alike = alike + turns.T @ turns.conj()
        mean, second, alike = (np.asarray(total) / lengths.sum() for total in (mean, second, alike))
        mean_error, error = (
            paths.directions @ (alike * covariance) @ paths.directions.conj().T
            for covariance in (averages.mean_error, averages.error)
        )
        return Averages(mean, mean_error, second - np.outer(mean, mean.conj()), error)

    def time_averages(self) -> Averages:
        solution, knots = self.solution, self.solution.knots
        weights, pair_weights = knots.average_weights()
        mean = weights @ solution.coefficients
        solved_weights = banded.solve(
            solution.factor, np.kron(weights[:, None], np.eye(self.design.taps))
        )
        shared = np.tensordot(weights, solution.loadings, 1)
        mean_error = solved_weights.conj().T @ solved_weights + shared @ shared.conj().T

        moves, loadings = solution.coefficients - mean, solution.loadings
        spread, error = 0 * mean_error, np.tensordot(pair_weights, self._blocks, 2)
        for b, pair in enumerate(pair_weights.T):
            count = knots.total - b
            spread += (moves[b:].T * pair[:count]) @ moves[:count].conj()
            earlier = pair[:count, None, None] * loadings[:count].conj()
            error += np.tensordot(loadings[b:], earlier, ([0, 2], [0, 2]))
        return Averages(mean, mean_error, _hermitian(spread), _hermitian(error))

    def determined(self) -> Array:
        """Γ = Σⱼ (P·ZᴴZ)[j, j]. Its trace counts the coefficients that the data determine."""
        gram = banded.blocks_of(self.statistics.band)
        taps, total = gram.shape[2], np.zeros(gram.shape[2:], gram.dtype)
        total += self._blocks.reshape(-1, taps).conj().T @ gram.reshape(-1, taps)
        for b in range(1, SPAN):
            total += np.tensordot(self._blocks[:, b], gram[:, b].conj(), ([0, 2], [0, 2]))
        return total / self.static.noise_variance

    def energy(self) -> Array:
        """Σ Q[i, j]·mᵢ·mⱼᴴ for the coefficients' means m about μ, relative to the noise."""
        fluctuation, moves = self.fluctuation, self.solution.coefficients - self.static.mean[:-1]
        precision, _ = self.solution.knots.prior_precision(fluctuation.timing)
        total: Any = sum(
            (2 - (b == 0))
            * (moves[b:].T * precision[: len(moves) - b, b])
            @ moves[: len(moves) - b].conj()
            for b in range(SPAN)
        )
        return _hermitian(total) / self.static.noise_variance

    def whitened_fit(self) -> tuple[Array, Array]:
        """The paths' output and the residual, weighted and on the signals' time axis."""
        design, solution, spacing = self.design, self.solution, self.solution.knots.spacing
        basis = solution.knots.locate(0, np.arange(spacing))[1]
        driven, residual = np.zeros((2, len(design.usable)), design.dtype)
        for first, at, rows in design.intervals(spacing):
            near = [solution.coefficients[first + a : first + a + len(rows)] for a in range(SPAN)]
            driven[at] = np.sum(rows[..., :-2] * (basis @ np.stack(near, axis=1)), axis=2)
            residual[at] = rows[..., -1] - solution.level * rows[..., -2] - driven[at]
        return driven, residual

    def left_out(self) -> tuple[Array, Array]:
        """At each usable row: its whitened error if it were left out of the fit, and the variance
        that the taps' uncertainty would add to that. With leverage g, they are e / (1 - g) and
        noise·g / (1 - g).
        """
        design, solution, spacing = self.design, self.solution, self.solution.knots.spacing
        basis = solution.knots.locate(0, np.arange(spacing))[1]
        errors, leverages = self.whitened_fit()[1], np.zeros(len(design.usable))
        for first, at, rows in design.intervals(spacing):
            x = np.ascontiguousarray(rows[..., :-2])
            near = [slice(first + a, first + a + len(x)) for a in range(SPAN)]
            leverages[at] = sum(
                (2 - (a == b))
                * basis[:, a]
                * basis[:, b]
                * np.vecdot(x, x @ self._blocks[near[a], b - a]).real
                for a, b in PAIRS
            )
        noise, weights = self.static.noise_variance, design.weights[design.usable]
        kept = (1 - leverages[design.usable] / noise).clip(min=1e-6)
        return errors[design.usable] / (kept * weights), noise * (1 - kept) / (kept * weights**2)


def _hermitian(matrix: Array) -> Array:
    return (matrix + matrix.conj().T) / 2
