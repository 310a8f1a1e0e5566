"""Choosing one output's whole model by marginal likelihood: noise, knots and fluctuation."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tapwise.core.signals import Signals
from tapwise.core.variance import Scatter
from tapwise.ltv import gp, noise, search
from tapwise.ltv.design import Design
from tapwise.ltv.directions import averaged
from tapwise.ltv.solved import Solved
from tapwise.ltv.structure import Structured, structured

HYPERPARAMETERS = 3
FILTER_ROUNDS, MOST_ROUNDS = 4, 5
SETTLED = 3.0  # in log evidence
WELL_FIXED = 5.0  # coefficients of a direction's path, for each of its own
MOST_SAMPLER_WORK = 2**22
LEAST_LEVEL, MOST_LEVEL = 0.15, 10.0  # of an input's mean, in its deviations


class Tuned(NamedTuple):
    """`score` is the log evidence, less the price of the covariance's and the noise's parameters."""

    model: Structured
    score: float
    log_bayes_factor: float

    def solved(self) -> Solved:
        solved = self.model.choice.solved()
        knots, taps = solved.solution.coefficients.shape
        is_loose = self.model.has_directions and self.model.determined < WELL_FIXED * taps
        is_small = knots * taps**2 * max(taps, 16) <= MOST_SAMPLER_WORK
        return averaged(solved) if is_loose and is_small else solved


def choose_all(signals: Signals, lags: range, order: int | None) -> tuple[Signals, list[Tuned]]:
    """Each output's model, and the signals that they are for.

    A plant's gain changes about its operating point, but a radio channel's taps multiply the whole
    input. Where that matters the evidence decides, and the signals come back uncentred.
    """

    def for_all(signals: Signals) -> tuple[Signals, list[Tuned]]:
        return signals, [choose(signals, k, lags, order) for k in range(len(signals.y.values))]

    centred, u = for_all(signals), signals.u
    shift = u.level / u.scale
    if not LEAST_LEVEL < np.abs(shift).max() < MOST_LEVEL:
        return centred
    if all(own.log_bayes_factor < -SETTLED for own in centred[1]):
        return centred
    whole = replace(u, values=u.values + shift[:, None] * u.known, level=0 * u.level)
    trials = centred, for_all(replace(signals, u=whole))
    leads = [sum(own.score for own in models) for _, models in trials]
    return trials[int(leads[1] > leads[0] + SETTLED)]


def choose(signals: Signals, output: int, lags: range, order: int | None) -> Tuned:
    """The best model, and its log Bayes factor against the best static one.

    Schwarz's approximation charges each model for the hyperparameters that it tunes.
    """
    design = Design(signals, output, lags)
    price = 0.5 * np.log(design.usable.sum())

    def noise_price(design: Design) -> float:
        return price * (len(design.a) - 1) + (design.variance.price if design.variance else 0.0)

    def score(model: Structured) -> float:
        return model.score - noise_price(model.choice.grid.design)

    design, rivals = _static_designs(design, order)
    best = Structured(search.explore(design))
    for number in range(MOST_ROUNDS):
        before, solved = best, best.choice.solved()
        renewed = _renewed(best, solved, order)
        if not number or renewed.choice is not best.choice:
            best = max(best, renewed, key=score)
        if best.choice is not before.choice:
            solved = best.choice.solved()
        design = best.choice.grid.design
        best = structured(best, solved, price)
        del solved
        if design.variance is None or score(best) < score(before) + SETTLED:
            break

    def static_score(design: Design) -> float:
        return _static_fit(design).log_evidence - noise_price(design)

    # A better noise model must not count as evidence of variation.
    varying = score(best) - price * HYPERPARAMETERS
    if design.follows_input:
        varying = max(varying, static_score(design))
    elif all(design is not own for own in rivals):
        rivals.append(design)
    return Tuned(best, score(best), varying - max(map(static_score, rivals)))


def _static_fit(design: Design) -> gp.StaticPart:
    statistics = design.statistics(search.spacings(design)[0])
    return gp.static_part(statistics, statistics.static)


def _static_designs(design: Design, order: int | None) -> tuple[Design, list[Design]]:
    """The design that suits a static fit's residual; and those in which the taps never move."""
    static = _static_fit(design)
    for _ in range(FILTER_ROUNDS):
        refined = noise.with_filter(design, noise.raw_residual(design, static.mean), order)
        if refined is design:
            break
        design, static = refined, _static_fit(refined)
    scatter = noise.static_scatter(design, static.mean)
    rival = noise.with_variance(design, scatter.noise_alone())[0]
    best = noise.with_variance(design, scatter.best(directions=False))[0]
    if best.follows_input:
        best = noise.with_filter(best, noise.raw_residual(best, static.mean), order)
    return best, [design] + [rival] * (rival is not design)


def _renewed(model: Structured, solved: Solved, order: int | None) -> Structured:
    """Under the noise that the tracked taps leave. A static fit's also holds their variation."""
    old, fluctuation = solved.design, solved.fluctuation
    errors, uncertain = solved.left_out()
    variance = Scatter(errors, noise.usable_inputs(old), old.a, uncertain).best()
    design, typical = noise.with_variance(old, variance)
    design = noise.with_filter(design, noise.raw_residual(design, solved.solution), order)
    if design is old:
        return replace(model, choice=search.optimised(model.choice))
    rescaled = fluctuation.covariance * solved.static.noise_variance / typical
    start = replace(fluctuation, covariance=rescaled)
    return replace(model, choice=search.refine(design, model.choice.grid.spacing, start))
