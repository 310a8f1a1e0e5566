"""Choosing one output's whole model by marginal likelihood: noise, knots and fluctuation."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tapwise.core.constants import NOISE_FLOOR, STRONG_EVIDENCE
from tapwise.core.noise.variance import Variance, VarianceSearch, is_clear
from tapwise.core.numerics.arrays import Array
from tapwise.core.records.signals import Signals
from tapwise.ltv.engines.spline.model import gp
from tapwise.ltv.engines.spline.model.design import Design
from tapwise.ltv.engines.spline.model.solved import Solved
from tapwise.ltv.engines.spline.settings import SETTINGS
from tapwise.ltv.engines.spline.tuning import noise, radio_paths, search
from tapwise.ltv.engines.spline.tuning.delay_subspace import (
    on_delay_subspace,
    on_excited_directions,
)
from tapwise.ltv.engines.spline.tuning.directions import averaged, can_sample
from tapwise.ltv.engines.spline.tuning.radio_paths import retimed, roughened
from tapwise.ltv.engines.spline.tuning.structure import (
    Structured,
    structured,
    with_inflated_variances,
)


class TunedModel(NamedTuple):
    """`score` is the log evidence, less the price of the covariance and of the noise model.

    `left_out` is the second moment of what the active taps seemed to do outside the model's paths.
    """

    model: Structured
    score: float
    log_bayes_factor: float
    left_out: Array | float = 0.0

    def solved(self) -> Solved:
        model, grid = self.model, self.model.choice.grid
        solved = model.choice.solved()
        if model.is_loose and can_sample(solved):
            return averaged(solved)
        if solved.fluctuation.own:
            if self.log_bayes_factor < -STRONG_EVIDENCE and not grid.design.basis.has_level:
                return solved
            if grid.design.basis.has_level and not grid.design.signals.is_complex:
                solved = roughened(model.choice).solved()
            cautious = grid.under(retimed(solved, caution=SETTINGS.timing_caution))
            return cautious.solved() if cautious.log_evidence > -np.inf else solved
        # A long record, or one variance for all the taps, leaves little doubt.
        return (
            with_inflated_variances(model, solved).solved()
            if model.price and not grid.is_large
            else solved
        )


def choose_all(
    signals: Signals, lags: range, order: int | None, active: Array | None = None
) -> tuple[Signals, list[TunedModel]]:
    """Each output's model, and the signals that they are for.

    A plant's gain changes about its operating point, but a radio channel's taps multiply the whole
    input. For real signals the evidence decides, where it matters. The signals that come back may
    so be uncentred.
    """

    def for_all(signals: Signals) -> tuple[Signals, list[TunedModel]]:
        designs = (Design(signals, k, lags, active=active) for k in range(len(signals.y.values)))
        return signals, [
            choose(on_delay_subspace(on_excited_directions(design)), order) for design in designs
        ]

    shift = signals.u.zero
    if np.abs(shift).max() < (1 if signals.is_complex else SETTINGS.least_level):
        return for_all(signals.with_whole_input())
    centred = for_all(signals)
    if np.abs(shift).max() > SETTINGS.most_level:
        return centred
    if all(model.log_bayes_factor < -STRONG_EVIDENCE for model in centred[1]):
        return centred
    trials = centred, for_all(signals.with_whole_input())
    leads = [sum(model.score for model in models) for _, models in trials]
    return trials[int(leads[1] > leads[0] + STRONG_EVIDENCE)]


def choose(plain: Design, order: int | None) -> TunedModel:
    """The best model, and its log Bayes factor against the best static one."""
    design, static_mean = _static_design(plain, order)
    rivals, best = [design], _first_model(design, order)
    solved = best.choice.solved()
    if turning := noise.with_common_phase(solved):
        turning, mean = _static_design(replace(plain, phase=turning.phase), order)
        other = _first_model(turning, order)
        other = replace(other, choice=noise.with_phase_renewed(other.choice))
        if _score(other) > _score(best):
            best, solved = other, other.choice.solved()
            design, static_mean = replace(turning, phase=solved.design.phase), mean
    variance = _variance_left(solved)
    is_fastest = (
        solved.fluctuation.time_scale < SETTINGS.fast_time_scale * search.spacings(design)[-1]
    )
    if is_fastest or not variance.is_constant:
        # The tracked taps may only be mimicking bursts, or a fluctuation too fast to follow.
        bursty, weighted = _weighted_designs(design, static_mean, order)
        rivals.append(bursty)
        other = best if weighted is design else Structured(search.explore(weighted))
        if _score(other) > _score(best) and not _bursts_are_switches(other.choice.solved()):
            best, solved = other, other.choice.solved()
            variance = _variance_left(solved)
    best = _settled(best, solved, variance, order)

    design = best.choice.grid.design
    if order is None and noise.filter_colours_the_taps(design):
        return choose(plain, 0)
    if _only_absorbs_bursts(best.choice):
        best = Structured(search.coarsest(design))
    if not design.follows_input:  # a better noise model must not count as evidence of variation
        rivals.append(design)
    distinct = {id(rival): rival for rival in rivals if rival.phase is None}.values()
    static = max(map(_static_score, distinct))
    best, left_out = _with_radio_paths(best)
    best = max([best, *noise.with_moving_level(best, order)], key=_score)
    static = max(static, _score_with_still_taps(best))
    varying = _score(best) - design.price * SETTINGS.hyperparameters
    if design.follows_input:
        varying = max(varying, _static_score(design))
    return TunedModel(best, _score(best), varying - static, left_out)


def _with_radio_paths(best: Structured) -> tuple[Structured, Array | float]:
    """Also gives what the paths leave out of the taps, if they are the better model."""
    if not best.choice.grid.design.signals.is_complex:
        return best, 0.0
    solved = best.choice.solved()
    if (found := radio_paths.as_paths(solved)) is None:
        return best, 0.0
    found = replace(found, choice=noise.with_phase_renewed(found.choice))
    # Loose directions get a discount for being sampled, which the paths' do not.
    discount = best.is_loose * best.price * (SETTINGS.known_price / SETTINGS.loose_price - 1)
    if not _score(found) > _score(best) - discount:
        return best, 0.0
    return found, radio_paths.left_out(solved, found.choice.grid.design.basis)


def _score_with_still_taps(model: Structured) -> float:
    """Few taps, or a wandering level, must not count as evidence of variation."""
    fluctuation, design = model.choice.fluctuation, model.choice.grid.design
    if not fluctuation.own or design.phase or design.follows_input or design.basis.shifts.any():
        return -np.inf
    is_level = design.basis.mixing[-1] != 0
    variances = np.where(is_level, fluctuation.covariance.diagonal().real, NOISE_FLOOR)
    still = model.choice.grid.under(replace(fluctuation, covariance=np.diag(variances)))
    refund = design.price * (np.sum(~is_level) - 1) * (not fluctuation.shared)
    return _score(replace(model, choice=still)) + refund


def _first_model(design: Design, order: int | None) -> Structured:
    best = Structured(search.explore(design))
    if order is not None or len(design.a) == 1 or best.choice.lead < STRONG_EVIDENCE:
        return best
    # Variation that the static fit leaves over can pass for coloured noise.
    white = replace(design, a=np.ones(1), start_weight=1.0)
    other = search.refine(white, best.choice.grid.spacing, best.choice.fluctuation)
    return max(best, Structured(other), key=_score)


def _weighted_designs(
    design: Design, static_mean: Array, order: int | None
) -> tuple[Design, Design]:
    """Two designs, weighted by a static fit's residual: for bursts, and for white taps too."""
    errors = noise.static_errors(design, static_mean)
    scatter = VarianceSearch(errors, noise.usable_inputs(design), design.a)
    weighted = noise.with_variance(design, scatter.best(directions=False))[0]
    if weighted is not design:
        weighted = noise.with_filter(weighted, noise.raw_residual(weighted, static_mean), order)
    return noise.with_variance(design, scatter.noise_alone())[0], weighted


def _settled(best: Structured, solved: Solved, variance: Variance, order: int | None) -> Structured:
    """The noise and the taps' covariance in turn, from `best`, its posterior and what that left."""
    # Directions that were fixed beforehand are only a step towards a radio channel's paths.
    rounds = 1 if solved.design.paths and solved.design.signals.is_complex else SETTINGS.most_rounds
    for number in range(1, rounds + 1):
        before = best
        best = max(best, _renewed(best, solved, variance, order), key=_score)
        if _score(best) > _score(before) + before.choice.least_gain(STRONG_EVIDENCE):
            solved = best.choice.solved()
        best = structured(best, solved)
        if best.choice.lead > SETTINGS.least_gain:
            grid = best.choice.grid  # with fewer free directions, other knots may suit better
            best = replace(
                best, choice=search.refine(grid.design, grid.spacing, best.choice.fluctuation)
            )
        is_settled = _score(best) < _score(before) + before.choice.least_gain(STRONG_EVIDENCE)
        design = best.choice.grid.design
        has_new_noise = design.variance is not None or design is not before.choice.grid.design
        if is_settled or number == rounds or not has_new_noise:
            break
        solved = best.choice.solved()
        variance = _variance_left(solved)
    return best


def _score(model: Structured) -> float:
    return model.score - model.choice.grid.design.noise_price


def _static_score(design: Design) -> float:
    return _static_fit(design).log_evidence - design.noise_price


def _static_fit(design: Design) -> gp.StaticPart:
    statistics = design.statistics(search.spacings(design)[0])
    return gp.static_part(statistics, statistics.static)


def _static_design(design: Design, order: int | None) -> tuple[Design, Array]:
    """With the filter that suits a static fit's residual; and that fit's taps and offset."""
    static = _static_fit(design)
    for _ in range(SETTINGS.filter_rounds):
        refined = noise.with_filter(design, noise.raw_residual(design, static.mean), order)
        if refined is design:
            break
        design, static = refined, _static_fit(refined)
    return design, static.mean


def _variance_left(solved: Solved) -> Variance:
    design, (errors, uncertain) = solved.design, solved.left_out()
    scatter = VarianceSearch(errors, noise.usable_inputs(design), design.a, uncertain)
    variance = scatter.best()
    if variance.has_bursts:
        weighted, start = _carried_over(solved, variance)
        grid = search.KnotGrid(weighted, solved.solution.knots.spacing)
        grid = replace(grid, spacing=SETTINGS.refinement * grid.spacing) if grid.is_large else grid
        if _bursts_are_switches(grid.under(start).solved()):
            return scatter.constant()
    return variance


def _bursts_are_switches(solved: Solved) -> bool:
    """Whether the taps move fastest just where the noise seems loud, though those rows count least.

    Calling an abrupt change noise would take it out of the bands.
    """
    design, solution = solved.design, solved.solution
    if design.variance is None or not design.variance.has_bursts:
        return False
    speeds = solution.squared_moves(1)[design.usable[design.signals.times]]
    noise = solved.static.noise_variance * design.variance.noise
    in_bursts, loudness = (np.average(series, weights=noise) for series in (speeds, noise))
    return bool(
        in_bursts > max(SETTINGS.switch_ratio * speeds.mean(), SETTINGS.switch_share * loudness)
    )


def _only_absorbs_bursts(choice: search.Choice) -> bool:
    """Whether the moving taps predict left-out rows no better than fixed ones do.

    Their uncertainty alone can gain evidence, by covering for a burst's roughly known level.
    """
    design = choice.grid.design
    if design.variance is None or design.follows_input:
        return False
    fixed = noise.static_errors(design, _static_fit(design).mean)
    gains = (
        np.abs(fixed) ** 2 - np.abs(choice.solved().left_out()[0]) ** 2
    ) / design.variance.total
    return not is_clear(gains, 0.0)


def _carried_over(solved: Solved, variance: Variance) -> tuple[Design, gp.Fluctuation]:
    """The design with this `variance`, and the same fluctuation in its units."""
    design, typical = noise.with_variance(solved.design, variance)
    covariance = solved.fluctuation.covariance * solved.static.noise_variance / typical
    return design, replace(solved.fluctuation, covariance=covariance)


def _renewed(
    model: Structured, solved: Solved, variance: Variance, order: int | None
) -> Structured:
    """The model, tuned again under the noise that the tracked taps leave."""
    design, start = _carried_over(solved, variance)
    design = noise.with_filter(design, noise.raw_residual(design, solved.solution), order)
    if design is solved.design:
        return model
    return replace(model, choice=search.refine(design, model.choice.grid.spacing, start))
