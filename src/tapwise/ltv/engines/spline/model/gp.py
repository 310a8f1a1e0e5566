"""The exact posterior of h(t) = μ + fluctuation(t), in time linear in the record's length.

The fluctuation's coefficients are eliminated by a banded Cholesky factorisation. That leaves a
small dense problem in μ and the offset. Variances are relative to the noise's, whose optimum has a
closed form.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from tapwise.core.constants import MOST_REFITS, NOISE_FLOOR
from tapwise.core.numerics.arrays import Array
from tapwise.ltv.engines.spline.model import banded
from tapwise.ltv.engines.spline.model.design import KnotStatistics
from tapwise.ltv.engines.spline.model.knots import SPAN, Knots, Timing, autoregression
from tapwise.ltv.engines.spline.settings import SETTINGS


@dataclass(frozen=True)
class Fluctuation:
    """The prior: a covariance (path, path), a time scale in samples, and a damping ratio.

    The last paths may each have a timing of their `own`. They are then independent of all others.
    """

    covariance: Array
    time_scale: float
    damping: float
    own: tuple[Timing, ...] = ()

    @property
    def timing(self) -> Timing:
        return Timing(self.time_scale, self.damping)

    @property
    def shared(self) -> int:
        """How many paths share the one `timing`."""
        return len(self.covariance) - len(self.own)


class StaticPart(NamedTuple):
    """The posterior of (μ, offset), whose covariance is root·rootᴴ."""

    log_evidence: float
    mean: Array
    root: Array
    noise_variance: float
    prior_variance: float


@dataclass(frozen=True)
class SplineSolution:
    """A draw of the spline's coefficients is `coefficients` + `loadings`·z + L⁻ᴴe.

    z and e are standard normal, and L is the banded `factor`. The offset is `level` +
    `level_loadings`·z. Shapes: (knot, path), (knot, path, paths + 1) and (knot, path, width·paths).
    """

    knots: Knots
    coefficients: Array
    loadings: Array
    factor: Array
    level: complex
    level_loadings: Array

    def path_means(self, record: int, times: Array) -> Array:
        first, weights = self.knots.locate(record, times)
        return np.einsum("ta,tak->tk", weights, self.coefficients[first[:, None] + np.arange(SPAN)])

    def squared_moves(self, reach: int) -> Array:
        """At each time, ‖the change of the taps‖² from `reach` knots before to as many after."""
        moves = []
        for record, length in enumerate(self.knots.lengths):
            first = self.knots.locate(record, np.arange(length))[0]
            path = self.coefficients[first[0] : first[-1] + SPAN]
            path = np.pad(path, [(reach - 1, reach - 1), (0, 0)], "edge")
            squares = np.sum(np.abs(path[2 * reach :] - path[: -2 * reach]) ** 2, axis=1)
            moves.append(squares[first - first[0]])
        return np.concatenate(moves)


def log_evidence(statistics: KnotStatistics, fluctuation: Fluctuation) -> float:
    try:
        return _eliminate(statistics, fluctuation)[2].log_evidence
    except linalg.LinAlgError:
        return -np.inf


def solve(
    statistics: KnotStatistics, fluctuation: Fluctuation
) -> tuple[SplineSolution, StaticPart]:
    factor, half_solved, static = _eliminate(statistics, fluctuation)
    knots, taps, _ = factor.shape
    solved = banded.solve(factor, half_solved, adjoint=True)
    del half_solved
    gains = solved[:, :-1]
    coefficients = static.mean[:-1] + (solved[:, -1] - gains @ static.mean).reshape(knots, taps)
    loadings = (gains @ -static.root).reshape(knots, taps, -1)
    loadings += static.root[:-1]
    factor /= np.sqrt(static.noise_variance)
    level, level_loadings = static.mean[-1], static.root[-1]
    return SplineSolution(
        statistics.knots, coefficients, loadings, factor, level, level_loadings
    ), static


def static_part(
    statistics: KnotStatistics, joint: Array, log_determinant: float = 0.0
) -> StaticPart:
    """Solve for (μ, offset) from the Gram matrix of [lagged inputs, 1, y].

    μ has a ridge prior, tuned here. The offset has a flat one.
    """
    half, rows = 1.0 if np.iscomplexobj(joint) else 0.5, statistics.rows
    taps = len(joint) - 2
    weight = max(joint[taps, taps].real, 1e-300)
    on_level = joint[taps] / weight * statistics.offset
    reduced = joint - np.outer(joint[:, taps], on_level)
    powers, basis = linalg.eigh(reduced[:taps, :taps])
    powers, cross = powers.clip(min=0), basis.conj().T @ reduced[:taps, -1]
    log_determinant += statistics.offset * np.log(weight) - statistics.log_jacobian

    # μ keeps at least the spread that the data would leave one tap. Each grid refines the last.
    low, high = -np.log(max(powers.mean(), 1e-6)), -np.log(NOISE_FLOOR) + 3
    for _ in range(MOST_REFITS):
        logs = np.linspace(low, high, 24)
        ratios = np.exp(logs)[:, None]
        misfits = reduced[-1, -1].real - np.sum(np.abs(cross) ** 2 / (powers + 1 / ratios), axis=1)
        variances = misfits.clip(min=0) / rows + NOISE_FLOOR
        costs = rows * (np.log(np.pi / half * variances) + 1) + np.log1p(ratios * powers).sum(1)
        best = int(costs.argmin())
        low, high = logs[max(best - 1, 0)], logs[min(best + 1, len(logs) - 1)]
    ratio = ratios[best, 0]
    variance, shrunk = variances[best], 1 / (powers + 1 / ratio)
    mean, root = basis @ (shrunk * cross), basis * np.sqrt(variance * shrunk)
    level_root = np.append(-on_level[:taps] @ root, statistics.offset * np.sqrt(variance / weight))
    return StaticPart(
        -half * (log_determinant + costs[best]),
        np.append(mean, on_level[-1] - on_level[:taps] @ mean),
        np.vstack([np.pad(root, ((0, 0), (0, 1))), level_root]),
        variance,
        ratio,
    )


def _conditioned(fluctuation: Fluctuation, spacing: int) -> Array:
    """The covariance across taps, loaded on its diagonal so that the precision keeps its digits."""
    first, second = autoregression(spacing / fluctuation.time_scale, fluctuation.damping)
    covariance = fluctuation.covariance[: fluctuation.shared, : fluctuation.shared]
    scales = np.sqrt(covariance.diagonal().real)
    smallest = np.linalg.eigvalsh(covariance / np.outer(scales, scales))[0]
    share = max((4 / (1 - first - second)) ** 2 / SETTINGS.largest_condition - smallest, 0.0)
    return (covariance + share * np.diag(covariance.diagonal())) / (1 + share)


def _prior_band(statistics: KnotStatistics, fluctuation: Fluctuation) -> tuple[Array, float]:
    """The prior's precision, and the log determinant of its covariance."""
    knots, (count, paths, _), shared = statistics.knots, statistics.band.shape, fluctuation.shared
    inverse, log_determinant = np.zeros((paths, paths), statistics.band.dtype), 0.0
    precision, in_time = knots.prior_precision(fluctuation.timing)
    if shared:
        covariance = _conditioned(fluctuation, knots.spacing)
        inverse[:shared, :shared] = np.linalg.inv(covariance)
        log_determinant = count * np.linalg.slogdet(covariance)[1] - shared * in_time
    band = banded.kronecker(precision, inverse)
    if any(timing.oscillators > 1 for timing in fluctuation.own):
        band = np.pad(band, [(0, 0), (0, 0), (0, 2 * paths)])
    for path, timing in enumerate(fluctuation.own, shared):
        variance = fluctuation.covariance[path, path].real
        precision, in_time = knots.prior_precision(timing)
        band[:, path, : precision.shape[1] * paths : paths] = precision / variance
        log_determinant += count * np.log(variance) - in_time
    return band, log_determinant


def _eliminate(
    statistics: KnotStatistics, fluctuation: Fluctuation
) -> tuple[Array, Array, StaticPart]:
    band, occam = _prior_band(statistics, fluctuation)
    band[..., : statistics.band.shape[2]] += statistics.band
    factor = banded.cholesky(band)
    half_solved = banded.solve(factor, statistics.cross)
    occam += 2 * np.log(factor[:, :, 0].real).sum()
    joint = statistics.static - half_solved.conj().T @ half_solved
    return factor, half_solved, static_part(statistics, joint, occam)
