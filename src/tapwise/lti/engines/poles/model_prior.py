"""The prior over models, as a cost in log probability beside each one's evidence."""

import cmath
import math

import numpy as np

from tapwise.core.numerics.arrays import Array
from tapwise.lti.engines.poles.basis import time_constants
from tapwise.lti.engines.poles.problem import PoleProblem, Structure
from tapwise.lti.engines.poles.settings import SETTINGS

IMPOSSIBLE = 1e6  # finite, so that differences of scores stay numbers


def model_cost(problem: PoleProblem, structure: Structure, poles: Array) -> float:
    cost = SETTINGS.pole_cost * (len(poles) + structure.taps / 2)
    for pole in poles.tolist():
        s = cmath.log(pole or 1e-12)
        # A resonance could lie at any of about 1 / damping distinguishable frequencies.
        cost += problem.half * math.log(abs(s) / -s.real)
        cost += SETTINGS.unseen_decay_cost * (-s.real * problem.longest < 2)
    cost += sum(math.log1p(delay - problem.delays[0]) for delay in structure.delays)
    cost += SETTINGS.integrator_cost * structure.integrates
    cost += SETTINGS.trend_cost * structure.trend * (1 + bool(structure.disturbance))
    cost += SETTINGS.trend_cost * (structure.integrates and bool(structure.disturbance))
    if structure.load is not None:  # it could have come at any time
        slowest = time_constants(poles).max(initial=1.0)
        is_quiet = problem.is_quiet(np.array([structure.load]), max(structure.delays), slowest)[0]
        cost += math.log(problem.rows) if is_quiet else IMPOSSIBLE
    if structure.disturbance:  # all of them together are as likely as none
        cost += math.log(sum(map(len, problem.disturbances)))
    return cost + SETTINGS.unsettled_cost * (structure.start == "unsettled")
