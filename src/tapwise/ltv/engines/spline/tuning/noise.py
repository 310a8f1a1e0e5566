"""What changes besides the taps: the noise, the phase that they all share, and the level."""

import logging
from dataclasses import replace

import numpy as np
from scipy import linalg, signal

from tapwise.core.constants import MOST_REFITS, NOISE_FLOOR, ROWS_PER_NOISE_TERM, STRONG_EVIDENCE
from tapwise.core.noise.lag_moments import (
    affordable_order,
    whitening_filter,
)
from tapwise.core.noise.variance import Variance
from tapwise.core.numerics.arrays import Array, batches, record_batches
from tapwise.core.numerics.gram import Lagged, lagged_gram, usable_rows
from tapwise.ltv.engines.spline.model.design import Design
from tapwise.ltv.engines.spline.model.gp import Fluctuation, SplineSolution
from tapwise.ltv.engines.spline.model.knots import Timing
from tapwise.ltv.engines.spline.model.phase import CommonPhase, RandomWalk
from tapwise.ltv.engines.spline.model.solved import Solved
from tapwise.ltv.engines.spline.settings import SETTINGS
from tapwise.ltv.engines.spline.tuning import search
from tapwise.ltv.engines.spline.tuning.radio_paths import retimed, within_reach
from tapwise.ltv.engines.spline.tuning.structure import Structured

log = logging.getLogger(__name__)


def raw_residual(design: Design, model: Array | SplineSolution) -> Array:
    """The unwhitened residual of static (taps, offset) or of a solution, on the signals' axis."""
    signals, residual = design.signals, np.zeros(len(design.usable), design.dtype)
    for record, times in record_batches(signals.lengths, design.taps):
        at = signals.starts[record] + times
        rows = design.raw_rows(at)
        if isinstance(model, SplineSolution):
            fitted = np.sum(rows[:, :-2] * model.path_means(record, times), 1) + model.level
        else:
            fitted = rows[:, :-1] @ model
        residual[at] = rows[:, -1] - fitted
    return residual * design.usable


def usable_inputs(design: Design) -> Array:
    """The lagged inputs (usable row, tap)."""
    at = np.flatnonzero(design.usable)
    return np.concatenate([design.tap_rows(at[i]) for i in batches(len(at), len(design.support))])


def with_filter(design: Design, residual: Array, order: int | None) -> Design:
    """`design` itself if its filter already suits the `raw_residual`."""
    highest = (
        affordable_order(design.signals, design.output, design.lags) if order is None else order
    )
    informative = design.usable.copy()
    if design.variance is not None:
        residual = residual.copy()
        residual[informative] /= np.sqrt(design.variance.noise)
        if order is None:  # elsewhere the colour is the taps', not the noise's
            informative[design.usable] = design.variance.noise > design.variance.from_taps
    kept = usable_rows(informative, range(highest + 1))
    a, start_weight = np.ones(1), 1.0
    if highest and (order or kept.sum() >= ROWS_PER_NOISE_TERM * highest / 2):
        gram = lagged_gram([Lagged(residual, range(highest + 1))], kept)
        gram += NOISE_FLOOR * kept.sum() * np.eye(len(gram))
        a = whitening_filter(gram, int(kept.sum()), order)
        start_weight = np.sqrt(max((gram[0, : len(a)] @ a).real / gram[0, 0].real, NOISE_FLOOR))
    if len(a) == len(design.a) and np.abs(a - design.a).max() < SETTINGS.same_filter:
        return design
    return replace(design, a=a, start_weight=start_weight)


def filter_colours_the_taps(design: Design) -> bool:
    """Whether it whitens the noise, only to colour a white fluctuation that is the larger."""
    if design.variance is None or np.abs(design.a[1:]).max(initial=0) < SETTINGS.strong_filter:
        return False
    return bool(design.variance.from_taps.mean() > design.variance.noise.mean())


def static_errors(design: Design, static_mean: Array) -> Array:
    """The whitened residual of static taps, at the usable rows."""
    residual = np.zeros(len(design.usable), design.dtype)
    for _, at, rows in design.intervals(1 + design.taps * 8):
        residual[at] = rows[..., -1] - rows[..., :-1] @ static_mean
    usable = design.usable
    return residual[usable] / design.weights[usable]


def with_variance(design: Design, variance: Variance) -> tuple[Design, float]:
    """The design, and the typical variance that its own is relative to."""
    typical = float(np.exp(np.log(variance.total).mean()))
    if not variance.is_constant:
        return replace(design, variance=variance.scaled(1 / typical)), typical
    return (design if design.variance is None else replace(design, variance=None)), typical


def with_common_phase(solved: Solved) -> Design | None:
    """None unless the channel's phase wanders clearly more than its size, as no fading does."""
    if not solved.design.signals.is_complex:
        return None
    errors, precisions = _relative_errors(solved)
    changes = _common_changes(solved) + errors
    starts = solved.design.signals.starts
    size, phase = (RandomWalk(part, precisions, starts) for part in (changes.real, changes.imag))
    step, least = phase.likeliest_step(), SETTINGS.phase_ratio * size.likeliest_step()
    if step < least or phase.cost(step) > phase.cost(least) - STRONG_EVIDENCE:
        return None
    found = phase.posterior(step)
    if _is_smooth(found.mean, resolution=(step * precisions.mean()) ** -0.5):
        return None
    log.info("following the common phase")
    return replace(solved.design, phase=_centred(found, precisions))


def _is_smooth(phase: Array, resolution: float) -> bool:
    """Whether the phase's steps are correlated, as when paths beat. A random walk's are not."""
    for stride in 1 + (resolution * 2.0 ** np.arange(1, 7)).astype(int):
        if len(phase) > SETTINGS.fewest_rows * stride:
            steps = signal.detrend(np.diff(phase[::stride]), type="constant")
            if steps[1:] @ steps[:-1] >= SETTINGS.smooth_correlation * (steps @ steps):
                return True
    return False


def with_phase_renewed(choice: search.Choice) -> search.Choice:
    """The choice with its common phase estimated again, since the taps no longer follow it."""
    if (known := choice.grid.design.phase) is None:
        return choice
    errors, precisions = _relative_errors(choice.solved())
    walk = RandomWalk(known.mean + errors.imag, precisions, choice.grid.design.signals.starts)
    phase = _centred(walk.posterior(walk.likeliest_step()), precisions)
    design = replace(choice.grid.design, phase=phase)
    return search.KnotGrid(design, choice.grid.spacing).under(choice.fluctuation)


def _relative_errors(solved: Solved) -> tuple[Array, Array]:
    """Each sample's reading of a change in log size and in phase, and the precision of either."""
    driven, residual = solved.whitened_fit()
    powers = np.abs(driven) ** 2
    errors = driven.conj() * residual / (powers + 1e-9 * powers.mean() + 1e-300)
    return errors, 2 * powers / solved.static.noise_variance + 1e-100


def _common_changes(solved: Solved) -> Array:
    """The tracked taps' joint change in log size and in phase since the record's start."""
    design, count = solved.design, solved.design.taps
    gram, steps = solved.statistics.static[:count, :count], np.zeros(len(design.usable), complex)
    for record, times in record_batches(design.lengths, count):
        now, before = (solved.solution.path_means(record, t) for t in (times, (times - 1).clip(0)))
        weighted = before @ gram.T
        ratios = np.vecdot(weighted, now) / (np.vecdot(weighted, before).real + 1e-300)
        steps[design.signals.starts[record] + times] = np.log(ratios + 1e-300)
    return np.cumsum(steps)


def _centred(phase: CommonPhase, precisions: Array) -> CommonPhase:
    """The phase less its weighted mean, so that the mean response has the usual phase."""
    return phase._replace(mean=phase.mean - np.average(phase.mean, weights=precisions))


def with_moving_level(model: Structured, order: int | None) -> list[Structured]:
    """None unless the noise is mostly slow. A noise filter then only stands in for a level.

    The taps keep their covariance, or each gets a timing of its own.
    """
    design, old = model.choice.grid.design, model.choice.fluctuation
    if not design.signals.offset or order is not None or abs(design.a.sum()) > SETTINGS.slow_gain:
        return []
    log.info("trying a level that wanders")
    has_directions, is_large = (
        model.has_directions and not model.is_loose,
        design.taps > SETTINGS.longest_lead,
    )
    trials = [(old, model.price)] if has_directions or is_large else []
    if not is_large:
        own = (old.timing,) * old.shared + old.own
        apart = replace(old, covariance=np.diag(old.covariance.diagonal()), own=own)
        trials.append((apart, model.price if old.own else design.price * (design.taps - 1)))
    tuned = [(_with_level(model.choice.grid, start), price) for start, price in trials]
    return [Structured(choice, price + 2 * design.price) for choice, price in tuned]


def _with_level(grid: search.KnotGrid, old: Fluctuation) -> search.Choice:
    design = grid.design
    plain = replace(design, a=np.ones(1), start_weight=1.0, paths=design.basis.with_level())
    length, finest = design.lengths.max(), search.spacings(plain)[-1]
    spacing = int(max(min(grid.spacing, length // SETTINGS.level_knots), finest))
    own = [*old.own, Timing(length / 10, SETTINGS.damping_range[1])]
    covariance = linalg.block_diag(old.covariance, design.start_weight**-2)
    start = replace(old, covariance=covariance, own=tuple(within_reach(t, spacing) for t in own))
    choice = search.KnotGrid(plain, spacing).under(start)
    for _ in range(MOST_REFITS):
        if (before := choice.log_evidence) == -np.inf:
            return choice
        retuned = choice.grid.under(retimed(choice.solved()))
        choice = search.best_of(choice, retuned)
        choice = search.optimised(choice, SETTINGS.rough_steps) if start.shared else choice
        if choice.log_evidence < before + choice.least_gain(STRONG_EVIDENCE):
            break
    coloured = with_filter(plain, raw_residual(plain, choice.solved().solution), None)
    trials = choice, search.KnotGrid(coloured, spacing).under(choice.fluctuation)
    return max(trials, key=lambda trial: trial.log_evidence - trial.grid.design.noise_price)
