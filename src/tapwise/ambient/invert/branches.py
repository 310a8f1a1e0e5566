"""The curves that fit a coherency under one model, found from many starts."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from tapwise.ambient.invert.curve import MOST_BRANCHES
from tapwise.ambient.model.coherency import steady_mean
from tapwise.ambient.model.cox import CoxModel, Hyperparameters, complex_form, parts
from tapwise.ambient.model.harmonics import Unevenness
from tapwise.ambient.model.laplace import MOST_STEPS, Search
from tapwise.ambient.model.smooth_curves import SEARCH_SMOOTHNESS, SMOOTHNESSES
from tapwise.ambient.model.starting_curves import neighbouring_branches, phase_gap
from tapwise.core.numerics.arrays import Array

UNEVENNESSES = {
    "spread": (0.04, 0.1, 0.2, 0.35, 0.5),
    "reach": (3.0, 6.0, np.inf),
    "octaves": (8.0, 2.0, 0.7),
}
GROUND_SPREADS = (0.007, 0.03, 0.06, 0.12)  # of the log slowness at one place
SEARCH_HYPERPARAMETERS = Hyperparameters(SEARCH_SMOOTHNESS, (Unevenness(0.25, np.inf, 4.0),))
# Noise from one side makes a wave look faster than it is, along a pair that it crosses at an angle.
SLOWER = (0.85, 0.7, 0.55, 0.4, 0.28)
CLOSE = 12.0  # in log posterior: what may still matter once the hyperparameters suit it
REMAINING_GAIN_RATIO = 5.0  # a search may yet gain this many times its last step
SAME_PHASE = 0.5  # radians over the longest pair
OUT_OF_RANGE = 40.0  # in log prior, for a curve that lies wholly outside the velocity range


class Branch(NamedTuple):
    search: Search
    log_evidence: float


def fit_branches(model: CoxModel, curves: Sequence[Array], *, widely: bool) -> list[Branch]:
    """The distinct curves, likeliest first, from the log-velocity `curves`.

    To search `widely` is to start around the best one too, and to keep its rivals.
    """
    found, cost = searches_from(model, curves), np.inf
    while widely and found[0].best.cost < cost - 2:
        cost, leader = found[0].best.cost, found[0].log_velocity
        slower = [leader + np.log(share) for share in SLOWER]
        around = neighbouring_branches(model.coherency.real, leader) + slower
        found = searches_from(model, around, found)
    return _settled(found, MOST_BRANCHES if widely else 2)


def searches_from(
    model: CoxModel, curves: Sequence[Array], done: Sequence[Search] = ()
) -> list[Search]:
    """Quick fits from the `curves`, ranked together with those that are `done`."""
    weight, prior = model.weight_by_scatter(), model.prior(SEARCH_HYPERPARAMETERS)
    starts = [model.start_from(curve, weight) for curve in curves]
    going = [Search(model, start, weight, SEARCH_HYPERPARAMETERS, prior) for start in starts]
    return _optimise_together([*done, *going])


def refit_branches(model: CoxModel, branches: Sequence[Branch]) -> list[Branch]:
    """Carry on from the `branches` of a model that has the first of this one's parameters."""
    weight, starts = model.weight_by_scatter(), [branch.search.parameters for branch in branches]
    starts = [np.pad(start, (0, model.blocks.size - len(start))) for start in starts]
    searches = [Search(model, start, weight, SEARCH_HYPERPARAMETERS) for start in starts]
    return _settled(_optimise_together(searches), MOST_BRANCHES)


def _settled(found: list[Search], most: int) -> list[Branch]:
    """Fitted again with the noise that the best one leaves, and with their own hyperparameters."""
    model, prior = found[0].model, found[0].prior
    weight = found[0].weight / np.sqrt(excess_variance(found[0]))[:, None]
    again = [Search(model, old.parameters, weight, old.hyperparameters, prior) for old in found]
    kept = _ranked(_optimise_together(again))[:most]
    return _ranked([_with_best_hyperparameters(branch.search) for branch in kept])


def _optimise_together(searches: list[Search]) -> list[Search]:
    """Step the searches together, and drop those that fall behind or meet. Best first."""
    for _ in range(MOST_STEPS):
        if all(search.is_done for search in searches):
            break
        for search in searches:
            if not search.is_done:
                search.step()
        searches.sort(key=lambda search: search.best.cost)
        misfit = max(1.0, float(np.mean(searches[0].best.residual ** 2)))
        reach = searches[0].best.cost + 2 * CLOSE * misfit
        hopeful = [s for s in searches if s.best.cost - REMAINING_GAIN_RATIO * s.gain < reach]
        searches = _distinct(hopeful)
    return searches


def _distinct(searches: list[Search]) -> list[Search]:
    spectra, kept = searches[0].model.coherency.real, [0]
    curves = np.array([search.log_velocity for search in searches])
    for number in range(1, len(curves)):
        if phase_gap(spectra, curves[number], curves[kept]).max(1).min() > SAME_PHASE:
            kept.append(number)
    return [searches[number] for number in kept]


def excess_variance(search: Search) -> Array:
    """The factor on the noise, at each frequency, that lets its values count as independent.

    The residuals may hold what the model does not describe. And pairs hear the same waves, so
    their errors add up along the pattern that tells the velocity.
    """
    usable = search.model.coherency.usable
    fitted = np.vdot(search.covariance(), search.best.information)
    squares = np.abs(complex_form(search.best.residual)) ** 2 / 2
    misfit = steady_mean(squares, usable) / max(1 - fitted / (2 * usable.sum()), 0.1)
    by_velocity = search.best.weighted[:, search.model.blocks["velocity"].patterns]
    deviations = parts(search.model.coherency.deviations) * search.weight[..., None]
    together = np.sum((by_velocity @ deviations) ** 2, axis=(1, 2))
    apart = np.sum(by_velocity**2, axis=(1, 2), dtype=float)
    shared = steady_mean((together / np.maximum(apart, 1e-30))[None], usable.max(0))
    return np.maximum(np.maximum(misfit, shared), 1)


def _with_best_hyperparameters(search: Search) -> Search:
    """With those that have the most evidence, chosen one at a time."""
    others: dict[str, Sequence[Any]] = {"smoothness": SMOOTHNESSES}
    if search.model.ground:
        others["ground_spread"] = GROUND_SPREADS
    for _ in range(2):
        best = search.hyperparameters
        for name, choices in UNEVENNESSES.items():
            parts = [best.unevenness[0]._replace(**{name: choice}) for choice in choices]
            best = max((best._replace(unevenness=(p,)) for p in parts), key=search.linear_evidence)
        for name, values in others.items():
            best = max((best._replace(**{name: v}) for v in values), key=search.linear_evidence)
        if best == search.hyperparameters:
            break
        search = Search(search.model, search.parameters, search.weight, best).finish()
    return search


def _ranked(searches: list[Search]) -> list[Branch]:
    leading = searches[: 2 * MOST_BRANCHES]
    branches = [Branch(search, search.log_evidence() - _out_of_range(search)) for search in leading]
    branches.sort(key=lambda branch: -branch.log_evidence)
    least = branches[0].log_evidence - CLOSE
    return [branch for branch in branches if branch.log_evidence > least][:MOST_BRANCHES]


def _out_of_range(search: Search) -> float:
    """A price, because a bound would hold a curve at the edge and hide that it is wrong."""
    (low, high), velocity = search.model.curves.velocity_range, np.exp(search.log_velocity)
    per_octave = 1 / search.model.coherency.frequency
    return OUT_OF_RANGE * np.average((velocity < low) | (velocity > high), weights=per_octave)
