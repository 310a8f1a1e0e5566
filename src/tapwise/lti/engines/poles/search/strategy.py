"""Where the greedy search starts: from a second opinion, and from a lag at each likely delay."""

import numpy as np

from tapwise.core.noise.disturbance import Disturbance, whitener
from tapwise.core.noise.whitening import WHITE
from tapwise.lti.engines.interface import PoleSet
from tapwise.lti.engines.poles.modes import ringing_time
from tapwise.lti.engines.poles.problem import PoleProblem
from tapwise.lti.engines.poles.regression import Regression
from tapwise.lti.engines.poles.search import guesses
from tapwise.lti.engines.poles.search.greedy import Hints, ModelSearch
from tapwise.lti.engines.poles.settings import SETTINGS


def plausible_models(
    problem: PoleProblem, hints: Hints, earlier: PoleSet | None
) -> list[Regression]:
    """The models that come near the best one, best first. An `earlier` result is a start too."""
    search, earliest = ModelSearch(problem, hints), (problem.delays[0],) * problem.inputs
    if hints.taps:
        search.climb(earliest, problem.longest / 20, taps=hints.taps)
        return search.ranked

    scanned, constants = _scan(problem, None)
    hinted = tuple(
        scan if hint is None else int(np.clip(hint, earliest[0], problem.delays[-1]))
        for hint, scan in zip(hints.onsets, scanned, strict=True)
    )
    repeat = search.under_white_noise(earlier) if earlier else None
    opinion = repeat if repeat and _rings(repeat) else search.second_opinion(hinted)
    if opinion and _rings(opinion):
        # The modes of nearly the same samples need refining, and no second search.
        search.effort = min(hints.effort, SETTINGS.effort_after_ringing) * (opinion is not repeat)
        search.climb_from(opinion)
        if opinion is repeat or problem.has_few_events or search.best.point.noise.order <= 2:
            return search.ranked
        # Under a narrow-band input, many modes can imitate a few, so those get their turn too.
        search.effort, opinion = 1.5 * search.effort, None
    origins = [hinted]
    search.climb(hinted, max(constants))
    # A dead time that is far too late or too early is beyond the reach of small moves.
    for delays in (scanned, earliest):
        is_confirmed = None not in hints.onsets and _near(search.best.structure.delays, hinted)
        if not is_confirmed and not any(_near(delays, origin) for origin in origins):
            origins.append(delays)
            search.climb(delays, max(constants))
    # After a few steps, a disturbance misleads the scan, and slow modes can then imitate it.
    if problem.disturbances and problem.has_few_events and not _is_plain(search.best):
        slow = search.best.structure.disturbance or problem.disturbances[:3][-1][-2]
        scanned, constants = _scan(problem, slow)
        search.climb(scanned, max(constants), disturbance=slow)
    # Very many modes that do not ring are echoes, which taps describe better.
    for start in (repeat, opinion):
        if start and start.basis.order <= 2 * SETTINGS.few_poles:
            search.climb_from(start, margin=SETTINGS.wide_margin)
    return search.ranked


def _rings(fit: Regression) -> bool:
    return fit.noise_variance < SETTINGS.most_unexplained and ringing_time(fit) > 0


def _is_plain(fit: Regression) -> bool:
    """Whether nothing in it could be standing in for a slow disturbance."""
    structure = fit.structure
    has_slow_part = structure.disturbance or structure.trend or structure.integrates
    has_spare_mode = fit.basis.order > 1 and fit.slowest > fit.problem.longest / 8
    return not (has_slow_part or has_spare_mode or fit.point.noise.order or structure.load)


def _scan(
    problem: PoleProblem, disturbance: Disturbance | None
) -> tuple[tuple[int, ...], tuple[float, ...]]:
    """Each input's dead time and time constant as a first-order lag, on the busiest stretch."""
    stretch = problem.busiest
    inputs, y, known = stretch.u, stretch.y, stretch.known
    if disturbance:
        before = problem.zero if problem.at_rest else stretch.opening
        inputs = np.pad(inputs - before[:, None], [(0, 0), (len(y), 0)])
        inputs = whitener(WHITE, np.ones(2 * len(y), bool), disturbance)(inputs)[:, len(y) :]
        y = whitener(WHITE, known, disturbance)(y[None] - y[known][0])[0]
    delays, constants = zip(
        *(guesses.dead_time(u, y, known, problem.delays) for u in inputs), strict=True
    )
    return delays, constants


def _near(delays: tuple[int, ...], others: tuple[int, ...]) -> bool:
    return np.abs(np.subtract(delays, others)).max() <= SETTINGS.near_enough
