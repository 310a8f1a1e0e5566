"""A variance and a timing for each path that has its own, by that path's evidence alone.

With the other paths held at their posterior mean, one path's coefficients c have the Gram matrix A
and the cross products b. Under the prior precision P and the noise variance s², the log evidence is

    bᴴ·(A + P)⁻¹·b / s² - log|A + P| + log|P|,

halved for real signals. A is a narrow band, so many priors can be tried in milliseconds.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg, optimize

from tapwise.core.constants import NOISE_FLOOR, STRONG_EVIDENCE
from tapwise.core.numerics.arrays import Array
from tapwise.ltv.engines.spline.model import banded
from tapwise.ltv.engines.spline.model.gp import Fluctuation
from tapwise.ltv.engines.spline.model.knots import SPAN, Knots, Timing
from tapwise.ltv.engines.spline.model.solved import Solved
from tapwise.ltv.engines.spline.settings import SETTINGS
from tapwise.ltv.engines.spline.tuning.search import Choice, best_of


def retimed(solved: Solved, *, caution: float = 0.0) -> Fluctuation:
    """A radio path may get two oscillators. `SETTINGS.timing_caution` explains the `caution`."""
    statistics, solution, start = solved.statistics, solved.solution, solved.fluctuation
    coefficients, knots = solution.coefficients, statistics.knots
    pull = statistics.cross[:, -1] - solution.level * statistics.cross[:, -2]
    pull = pull.reshape(coefficients.shape) - banded.times(statistics.band, coefficients)
    record = int(knots.lengths.argmax())
    first, count = knots.counts[:record].sum(), min(knots.counts[record], SETTINGS.most_own_knots)
    span = slice(first, first + count)
    excerpt = Knots(np.array([(count - SPAN + 1) * knots.spacing]), knots.spacing)
    covariance, timings = start.covariance.copy(), []
    for path, timing in enumerate(start.own, start.shared):
        gram = statistics.band[span, path : path + 1, :: coefficients.shape[1]].copy()
        cross = pull[span, [path]] + banded.times(gram, coefficients[span, [path]])
        evidence = _PathEvidence(solved, excerpt, gram, cross, caution)
        kinds = [timing.oscillators] if caution else range(1, 2 + np.iscomplexobj(gram))
        trials = [evidence.best(covariance[path, path].real, timing, kind) for kind in kinds]
        _, covariance[path, path], best = max(trials)
        timings.append(best)
    return replace(start, covariance=covariance, own=tuple(timings))


def roughened(choice: Choice) -> Choice:
    """With each tap a random walk, unless the whole model's evidence clearly rules that out.

    A level that wanders can stand in for a tap's rough part, and then one path's evidence would
    confirm whichever timing it began with.
    """
    start = choice.fluctuation
    walk = Timing(choice.grid.design.lengths.max(), SETTINGS.damping_range[1])
    walk = within_reach(walk, choice.grid.spacing)
    for path in range(start.shared, len(start.covariance) - 1):
        present, trials = choice.fluctuation, []
        own = list(present.own)
        own[path - start.shared] = walk
        for factor in SETTINGS.refinement ** np.arange(-3.0, 2):
            covariance = present.covariance.copy()
            covariance[path, path] *= factor
            trials.append(
                choice.grid.under(replace(present, covariance=covariance, own=tuple(own)))
            )
        if (rough := best_of(*trials)).log_evidence > choice.log_evidence - 2 * STRONG_EVIDENCE:
            choice = rough
    return choice


def within_reach(timing: Timing, spacing: int) -> Timing:
    """As knots of this `spacing` can hold it. A slower one would make the precision singular."""
    if timing.time_scale > SETTINGS.slowest_smooth_scale * spacing:
        timing = timing._replace(oscillators=1)
    limits = np.multiply(spacing, SETTINGS.time_scale_range)
    return timing._replace(time_scale=float(np.clip(timing.time_scale, *limits)))


class _PathEvidence:
    """`gram` is A as a band, and `cross` is b as a column. The path's mean is integrated out."""

    def __init__(
        self, solved: Solved, knots: Knots, gram: Array, cross: Array, caution: float
    ) -> None:
        self._caution = caution
        self._knots, self._gram, self._static = knots, gram, solved.static
        self._targets = np.hstack([cross, banded.times(gram, np.ones_like(cross))])
        self._occam_of_mean = np.log1p(
            solved.static.prior_variance * self._targets[:, 1].real.sum()
        )
        self._half = 1.0 if np.iscomplexobj(gram) else 0.5

    def best(self, variance: float, start: Timing, oscillators: int) -> tuple[float, float, Timing]:
        """The log evidence, the variance relative to the noise's, and the timing."""
        scales, dampings = SETTINGS.time_scale_range, SETTINGS.damping_range
        if oscillators > 1:
            scales, dampings = (scales[0], SETTINGS.slowest_smooth_scale), (dampings[0], 1.0)
        variances = 0.1 / (self._targets[:, 1].real.sum() + 1), 0.1 / NOISE_FLOOR
        lower, upper = np.log(
            np.array([variances, np.multiply(scales, self._knots.spacing), dampings])
        ).T

        def unpack(point: Array) -> tuple[float, Timing]:
            size, time_scale, damping = np.exp(point)
            return size, Timing(time_scale, damping, oscillators)

        point = np.log([variance, *start[:2]]).clip(lower, upper)
        steps = np.where(point > (lower + upper) / 2, -1.0, 1.0)
        simplex = point + np.vstack([0 * steps, np.diag(steps)])
        result = optimize.minimize(
            lambda point: -self._log_evidence(*unpack(point)),
            point,
            method="Nelder-Mead",
            bounds=optimize.Bounds(lower, upper),
            options={"initial_simplex": simplex, "xatol": 1.0, "fatol": SETTINGS.least_gain / 2},
        )
        return -result.fun, *unpack(result.x)

    def _log_evidence(self, variance: float, timing: Timing) -> float:
        precision, log_determinant = self._knots.prior_precision(timing)
        band = (precision[:, None] / variance).astype(self._gram.dtype)
        band[..., :SPAN] += self._gram
        try:
            factor = banded.cholesky(band)
        except linalg.LinAlgError:
            return -1e300
        solved = banded.solve(factor, self._targets)
        explained, ratio = solved.conj().T @ solved, self._static.prior_variance
        on_mean, mean_energy = self._targets.sum(0) - explained[1]
        mean_precision = max(mean_energy.real, 0) + 1 / ratio
        fit = (
            explained[0, 0].real + abs(on_mean) ** 2 / mean_precision
        ) / self._static.noise_variance
        occam = (
            2 * np.log(factor[:, 0, 0].real).sum() + len(band) * np.log(variance) - log_determinant
        )
        occam = self._half * (occam + np.log(ratio * mean_precision) - self._occam_of_mean)
        # A faster timing is one of more that could have fitted the noise.
        choices = np.log1p(self._knots.lengths[0] / timing.time_scale)
        liveliness = (
            np.sqrt(max(occam, 0.0)) + (timing.oscillators == 1) * np.log(timing.damping) / 2
        )
        return self._half * fit - occam - choices + self._caution * liveliness
