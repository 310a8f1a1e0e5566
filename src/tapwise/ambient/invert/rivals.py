"""Which of the fitted hypotheses gives the curve, and which others its band must hold."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tapwise.ambient.invert.branches import Branch, refit_branches
from tapwise.ambient.invert.curve import RIVAL_LOG_ODDS
from tapwise.ambient.invert.hypotheses import Hypothesis, overcounting
from tapwise.ambient.invert.spread import excess_misfit
from tapwise.ambient.model.cox import CoxModel
from tapwise.ambient.model.ground import Ground
from tapwise.ambient.model.harmonics import Unevenness
from tapwise.ambient.model.laplace import Search
from tapwise.ambient.model.starting_curves import phase_gap
from tapwise.core.numerics.arrays import Array

MOST_PAIRS_ON_UNEVEN_GROUND = 300  # the sum over rays costs several times as much as the series
# Straight rays are an approximation. Where they leave much of the misfit, the ground's unknowns
# have been spent on something else, and the simpler fit gives the curve.
LEAST_MISFIT, MOST_MISFIT_LEFT = 0.1, 0.25
EVEN_NOISE = Unevenness(1e-4, np.inf, 1.0)  # which leaves only J0


class Attempt(NamedTuple):
    """The `branches` under one hypothesis, likeliest first. `model` is uniform, with all pairs."""

    hypothesis: Hypothesis
    model: CoxModel
    branches: list[Branch]

    @property
    def search(self) -> Search:
        return self.branches[0].search

    @property
    def log_evidence(self) -> float:
        return self.branches[0].log_evidence

    def at_evidence(self, log_evidence: float) -> "Attempt":
        change = log_evidence - self.log_evidence
        return self._replace(branches=[Branch(s, value + change) for s, value in self.branches])

    def refitted(self, *, is_uneven: bool) -> "Attempt":
        model = self.model
        if is_uneven:
            some = model.coherency.thinned(MOST_PAIRS_ON_UNEVEN_GROUND)
            model = replace(model, coherency=some, ground=Ground(model.coherency))
        return self._replace(branches=refit_branches(model, self.branches))


def ranked(attempts: list[Attempt], within: float = RIVAL_LOG_ODDS) -> list[Attempt]:
    """The close ones, likeliest first, by their discounted evidence less their prior cost."""
    discount = overcounting(max(attempts, key=lambda attempt: attempt.log_evidence).search)
    scored = [a.at_evidence(a.log_evidence / discount - a.hypothesis.prior_cost) for a in attempts]
    scored.sort(key=lambda attempt: -attempt.log_evidence)
    return [a for a in scored if a.log_evidence > scored[0].log_evidence - within]


def judged(attempts: list[Attempt]) -> list[Attempt]:
    """The one that gives the curve, then its rivals. The first of `attempts` has no faults.

    They were found on uniform ground. They are compared on uneven ground, because that can
    imitate a fault.
    """
    if len(attempts) == 1 and excess_misfit(attempts[0].search) < LEAST_MISFIT:
        return attempts
    uniform, order = {attempt.hypothesis.name: attempt for attempt in attempts}, []
    for uneven in ranked([attempt.refitted(is_uneven=True) for attempt in attempts], np.inf):
        simpler = uniform[uneven.hypothesis.name].at_evidence(uneven.log_evidence)
        before, after = excess_misfit(simpler.search), excess_misfit(uneven.search)
        is_explained = before > LEAST_MISFIT and after < MOST_MISFIT_LEFT * before
        order.append(uneven if is_explained else simpler)
    best, sound = order[0], next(attempt for attempt in order if not attempt.hypothesis.faults)
    close = [a for a in order if a.log_evidence > best.log_evidence - RIVAL_LOG_ODDS]
    if best is sound:
        return close
    is_doubted = _leads_away_from_j0(best.search.log_velocity, sound.search, attempts[0].search)
    if best.log_evidence - sound.log_evidence > RIVAL_LOG_ODDS * (1 + is_doubted):
        return close
    # Sound stations are not ruled out. As the best one's equal, they keep their whole band.
    close = [attempt for attempt in close if attempt is not sound]
    close.insert(0 if is_doubted else 1, sound.at_evidence(best.log_evidence))
    return close


def _leads_away_from_j0(corrected: Array, sound: Search, plain: Search) -> bool:
    """The second opinion. Between branches it has no say, since a fault misleads it too."""
    start = plain.model.start_from(sound.log_velocity, plain.weight)
    even = plain.hyperparameters._replace(unevenness=(EVEN_NOISE,))
    opinion = Search(plain.model, start, plain.weight, even).finish().log_velocity
    moved = phase_gap(plain.model.coherency.real, corrected, sound.log_velocity)
    is_further = np.abs(corrected - opinion).mean() > np.abs(sound.log_velocity - opinion).mean()
    return bool(is_further and moved.max() < np.pi / 2)
