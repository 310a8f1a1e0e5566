"""A radio channel as a few paths, each with its own delay, Doppler shift and Doppler spread.

The taps that were tracked with one timing for all show where the paths are:

1. Lags are kept that the output cannot do without.
2. Neighbouring lags that move together become one path, as a delay between two samples makes them.
3. Each path is turned back by its Doppler shift, and gets its own variance and timing.

The last step uses each path's evidence alone. With the other paths held at their posterior mean,
one path's coefficients c have the Gram matrix A and the cross products b. Under the prior precision
P and the noise variance s², the log evidence is

    bᴴ·(A + P)⁻¹·b / s² - log|A + P| + log|P|,

halved for real signals. A is a narrow band, so many priors can be tried in milliseconds.
"""

import logging
from dataclasses import replace

import numpy as np
from scipy import fft, linalg, optimize

from tapwise.core.constants import NOISE_FLOOR, ROUNDING, STOP_BAND, STRONG_EVIDENCE
from tapwise.core.numerics.arrays import Array
from tapwise.ltv.engines.spline.model import banded
from tapwise.ltv.engines.spline.model.design import Paths
from tapwise.ltv.engines.spline.model.gp import Fluctuation
from tapwise.ltv.engines.spline.model.knots import SPAN, Knots, Timing
from tapwise.ltv.engines.spline.model.solved import Solved
from tapwise.ltv.engines.spline.settings import SETTINGS
from tapwise.ltv.engines.spline.tuning import search
from tapwise.ltv.engines.spline.tuning.delay_subspace import tap_gram
from tapwise.ltv.engines.spline.tuning.search import Choice, best_of
from tapwise.ltv.engines.spline.tuning.structure import Structured

log = logging.getLogger(__name__)


def as_paths(solved: Solved) -> Structured | None:
    """None if no tap stands out."""
    log.info("separating the paths")
    tracked = _TrackedTaps(solved)
    if not (kept := tracked.needed_taps()):
        return None
    single = tracked.units[:, kept]
    merged, price = tracked.merged(kept)
    trials = [tracked.model(single, 0.0)]
    if price:
        trials.append(tracked.model(merged, price))
    start = max(trials, key=lambda trial: trial.score)
    choice = _retuned(start.choice)
    # Without their shifts, smooth paths may need far fewer knots; and faster ones, more.
    fastest = min(timing.time_scale / (1 + timing.damping) for timing in choice.fluctuation.own)
    spacings = search.spacings(choice.grid.design)
    spacing = int(np.clip(fastest / SETTINGS.knots_per_radian, spacings[-1], spacings[0]))
    if not 2 / 3 < spacing / choice.grid.spacing < 3 / 2:
        choice = search.best_of(choice, _retuned(_respaced(choice, spacing)))
    return replace(start, choice=_retuned(choice))


def left_out(solved: Solved, paths: Paths) -> Array:
    """The second moment, across the active taps, of what was tracked outside the `paths`."""
    tracked = _TrackedTaps(solved)
    made = tracked.output_of(paths.directions)
    rest = (
        tracked.units @ linalg.pinv(tracked.atoms) @ (np.eye(len(made)) - made @ linalg.pinv(made))
    )
    return rest @ tracked.energy @ rest.conj().T


def _retuned(choice: search.Choice) -> search.Choice:
    if choice.log_evidence == -np.inf:
        return choice
    return search.best_of(choice, choice.grid.under(retimed(choice.solved())))


def _respaced(choice: search.Choice, spacing: int) -> search.Choice:
    own = tuple(within_reach(timing, spacing) for timing in choice.fluctuation.own)
    return search.KnotGrid(choice.grid.design, spacing).under(replace(choice.fluctuation, own=own))


class _TrackedTaps:
    """A posterior in coordinates where a squared distance is a loss of log likelihood.

    Paths are made of the `units` (active tap, any), which are taps if all of those were fitted.
    """

    def __init__(self, solved: Solved) -> None:
        self._solved, self._design, count = solved, solved.design, solved.design.taps
        powers, axes = linalg.eigh(solved.statistics.static[:count, :count])
        root = (axes * np.sqrt(powers.clip(min=0) / solved.static.noise_variance)).conj().T
        averages = solved.time_averages()
        self.energy, self._error = (
            root @ m @ root.conj().T for m in (averages.second_moment, averages.error)
        )
        directions, gram = self._design.basis.directions, tap_gram(self._design)
        self.units, self._places = np.eye(len(directions)), self._design.support
        if np.vdot(directions, gram @ directions).real < (1 - STOP_BAND) * gram.trace().real:
            self.units, self._places = directions, np.zeros(count)  # single taps are out of reach
        self._projection = root @ directions.conj().T
        self.atoms = self._projection @ self.units  # what each would add
        self._knot_values = solved.solution.coefficients @ root.T

    def output_of(self, directions: Array) -> Array:
        return self._projection @ directions

    def needed_taps(self) -> list[int]:
        """The taps that forward selection keeps. One goes again if later ones make it needless."""
        sizes = np.sum(np.abs(self.atoms) ** 2, axis=0) + 1e-300
        noise = _along(self.atoms, self._error) / sizes
        prices = np.log(len(sizes)) + STRONG_EVIDENCE + SETTINGS.noise_margin * noise
        prices[sizes < ROUNDING * sizes.max()] = np.inf  # the input never reaches that tap
        kept: list[int] = []
        for _ in range(2 * len(sizes)):
            new = self.atoms - self.atoms[:, kept] @ linalg.pinv(self.atoms[:, kept]) @ self.atoms
            lengths = np.sum(np.abs(new) ** 2, axis=0) + ROUNDING**0.5 * sizes
            gains = _along(new, self.energy) / lengths
            if len(kept) == len(self.atoms) or not np.any(gains > prices):
                break
            kept.append(int(np.argmax(gains - prices)))
            duals = linalg.pinv(self.atoms[:, kept])
            losses = np.vecdot(duals, duals @ self.energy).real / np.vecdot(duals, duals).real
            if np.any(losses < prices[kept]):
                del kept[np.argmin(losses - prices[kept])]
        return sorted(kept)

    def merged(self, kept: list[int]) -> tuple[Array, float]:
        """Directions (active tap, path) within each cluster of lags, and their price."""
        duals, directions, price = linalg.pinv(self.atoms[:, kept]), [], 0.0
        gaps = np.diff(self._places[kept]) > SETTINGS.cluster_gap
        for cluster in np.split(np.arange(len(kept)), 1 + np.flatnonzero(gaps)):
            taps = np.array(kept)[cluster]
            found, energies = self._separated(self.atoms[:, taps], duals[cluster])
            directions.append(self.units[:, taps] @ found)
            # Occam's factor for each direction's weights, which its energy pins down.
            free = len(taps) - 1 - np.arange(len(energies))
            price += float(free @ np.log1p(energies[::-1] / len(taps)))
        return np.hstack(directions), price

    def _separated(self, atoms: Array, duals: Array) -> tuple[Array, Array]:
        """The principal directions that stand out, turned so that each has its own Doppler shift.

        Also gives their energies, the largest last.
        """
        metric = np.linalg.qr(atoms, mode="r")
        reading = metric @ duals
        energies, axes = linalg.eigh(reading @ self.energy @ reading.conj().T)
        noise = _along(axes, reading @ self._error @ reading.conj().T)
        is_clear = energies > 2 * len(energies) + SETTINGS.noise_margin * noise
        is_clear[-1] = True
        axes, sizes = axes[:, is_clear], np.sqrt(energies[is_clear].clip(min=ROUNDING))
        values = self._knot_values @ reading.T @ axes.conj() / sizes
        advance = values[1:].T @ values[:-1].conj()
        turn = linalg.eigh((advance - advance.conj().T) / 2j)[1]
        directions = linalg.solve_triangular(metric, axes * sizes @ turn)
        return directions / np.linalg.norm(directions, axis=0), sizes**2

    def model(self, directions: Array, price: float) -> Structured:
        """With each path's shift, and a first guess of its variance."""
        solved, spacing = self._solved, self._solved.solution.knots.spacing
        values = self._knot_values @ linalg.pinv(self.output_of(directions)).T
        shifts = np.array([_doppler_shift(path) for path in values.T])
        values = values * np.exp(-2j * np.pi * np.outer(np.arange(len(values)), shifts))
        variances = np.var(values, axis=0) / solved.static.noise_variance + 1 / len(
            self._design.usable
        )
        design = replace(self._design, paths=Paths.along(directions, shifts / spacing))
        timing = solved.fluctuation.timing
        start = Fluctuation(np.diag(variances), *timing[:2], (timing,) * len(shifts))
        price += design.price * (len(shifts) - 1)
        return Structured(search.KnotGrid(design, spacing).under(start), price)


def _along(columns: Array, matrix: Array) -> Array:
    """cᴴ·matrix·c for each column c."""
    return np.sum(columns.conj() * (matrix @ columns), axis=0).real


def _doppler_shift(values: Array) -> float:
    """A path's shift in cycles per knot: a steady part's if that dominates, or else the centre.

    It is 0 where the spectrum is much wider than its shift, or the record cannot resolve that.
    """
    size = 2 * fft.next_fast_len(8 * len(values))
    frequency, steady = fft.fftfreq(size), np.abs(fft.fft(values, size)) ** 2
    power = np.abs(fft.fft(values * np.hanning(len(values) + 2)[1:-1] ** 0.5, size)) ** 2 + 1e-300
    shift = np.average(frequency, weights=power)
    spread = np.sqrt(np.average((frequency - shift) ** 2, weights=power))
    if steady.max() > len(values) * np.vdot(values, values).real / 2:
        shift, spread = frequency[steady.argmax()], 0.0
    return float(shift * (abs(shift) > max(spread / 3, 1 / len(values))))


def retimed(solved: Solved, *, caution: float = 0.0) -> Fluctuation:
    """The fluctuation with each own path retuned. See `SETTINGS.timing_caution` for `caution`."""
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
    """The `timing`, limited so that the precision on knots of this `spacing` is not singular."""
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
