"""Hypotheses about the stations and the wavefield, and which of them a fit suggests trying next.

The plain hypothesis is sound stations, and one mode in noise that the harmonics describe.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from tapwise.ambient.invert.spread import correlation_length, excess_misfit
from tapwise.ambient.invert.station_faults import FEW_STATIONS, Fault, clock_like, suspects
from tapwise.ambient.model.coherency import Coherency
from tapwise.ambient.model.cox import Terms
from tapwise.ambient.model.laplace import Search
from tapwise.core.numerics.arrays import Array

# Minus the log prior odds of a second field, and of a beam or gains.
SECOND_FIELD_COST, USUAL_TERM_COST = np.log(300), np.log(10)
SLOWNESS_RATIOS, LATER_ONSETS = (0.4, 0.55, 0.7), (0.25, 0.5)
EARLY_ONSET_COST = np.log(5)  # a higher mode mostly begins well up the band
SHARED_HINT, BEAM_HINT = 0.05, 0.3
# More stations than this average out their own noise.
MOST_STATIONS_WITH_GAINS = 6


class Hypothesis(NamedTuple):
    """The `faults` supply the phases of the `terms`. The stations `left_out` match no others."""

    faults: tuple[Fault, ...] = ()
    terms: Terms = Terms()
    left_out: tuple[int, ...] = ()

    @property
    def name(self) -> tuple[object, ...]:
        """The same for hypotheses that differ only in where a search starts."""
        faults = frozenset((fault.station, fault.phase.tobytes()) for fault in self.faults)
        return faults, self.terms._replace(second=self.terms.second and 1.0)

    @property
    def prior_cost(self) -> float:
        second = SECOND_FIELD_COST * (self.terms.second is not None)
        if self.terms.second:
            second += EARLY_ONSET_COST * (1 - self.terms.onset / max(LATER_ONSETS))
        usual = USUAL_TERM_COST * (self.terms.has_beam + self.terms.has_gains)
        return float(sum(fault.prior_cost for fault in self.faults) + second + usual)

    def having(self, **terms: Any) -> "Hypothesis":
        return self._replace(terms=self.terms._replace(**terms))


def neighbouring_hypotheses(
    hypothesis: Hypothesis, search: Search, power: Array
) -> Iterator[Hypothesis]:
    """The hypotheses that are worth a fit, after `search` has fitted this one.

    One thing can stand in for another, so each is also tried without what came before it.
    """
    stations = len(np.unique(search.model.coherency.stations))
    for terms in _usual_terms(search, stations):
        yield Hypothesis(left_out=hypothesis.left_out).having(**terms)
        yield hypothesis.having(**terms)
    if (faults := hypothesis.faults) and faults[-1].kind == "sensor":
        yield hypothesis._replace(faults=(*faults[:-1], clock_like(faults[-1], search, power)))
    known = {fault.station for fault in hypothesis.faults}
    if len(known) < stations // 2:
        for new in suspects(search, power):
            if new and known.isdisjoint(fault.station for fault in new):
                one_field = hypothesis.having(second=None, onset=0.0)
                yield one_field._replace(faults=hypothesis.faults + new)
    if hypothesis.terms.second is None:
        yield from (hypothesis.having(second=ratio) for ratio in _second_fields(search, stations))
    for number in range(len(faults)):
        yield hypothesis._replace(faults=faults[:number] + faults[number + 1 :])
    if hypothesis.terms.second:
        yield from (hypothesis.having(onset=onset) for onset in LATER_ONSETS)


def shared_part(coherency: Coherency) -> float:
    """Waves mostly average out over the longer pairs and higher frequencies; shared noise stays."""
    longer = coherency.distance >= np.median(coherency.distance)
    return float(coherency.real.values[longer, len(coherency.frequency) // 2 :].mean())


def overcounting(search: Search, remaining: float = 1.0) -> float:
    """How many times over the evidence counts what it learns, if `remaining` of the misfit stays.

    It takes all errors as independent. But misfit beyond the scatter between windows comes from
    the sites, and so is shared by neighbouring frequencies and by the pairs of a station.
    """
    coherency = search.model.coherency
    excess = max(remaining * (1 + excess_misfit(search)) - 1, 0)
    pairs_per_station = len(coherency.distance) / len(np.unique(coherency.stations))
    return float(1 + excess * correlation_length(search.best.residual) * max(pairs_per_station, 1))


def _usual_terms(search: Search, stations: int) -> Iterator[dict[str, bool]]:
    terms, harmonics = search.model.terms, search.model.harmonics
    lowest = search.model.blocks.evaluate("harmonics", search.parameters)[:, harmonics.orders <= 2]
    # Many stations in a plane see a beam for what it is without help.
    needs_beam = not terms.has_beam and (stations <= FEW_STATIONS or harmonics.is_line)
    if needs_beam and np.linalg.norm(lowest, axis=1).mean() > BEAM_HINT:
        yield {"has_beam": True}
    needs_gains = not terms.has_gains and 2 < stations <= MOST_STATIONS_WITH_GAINS
    if needs_gains and _gain_with(search, has_gains=True) > 0:
        yield {"has_gains": True}


def _second_fields(search: Search, stations: int) -> Iterator[float]:
    """A wrong curve can fit a few pairs, or shared noise, and then its residuals say little."""
    if shared_part(search.model.coherency) > SHARED_HINT * search.model.curves.level:
        yield 0.0
    for ratios in ((0.0,), SLOWNESS_RATIOS):
        gain, ratio = max((_gain_with(search, second=ratio), ratio) for ratio in ratios)
        if gain > (0 if stations <= FEW_STATIONS else SECOND_FIELD_COST):
            yield ratio


def _gain_with(search: Search, **terms: Any) -> float:
    """In log evidence, with the model linear about the fit that lacks these `terms`."""
    model = replace(search.model, terms=search.model.terms._replace(**terms))
    start = np.zeros(model.blocks.size)
    for name, block in search.model.blocks.items():
        start[model.blocks[name].span] = search.parameters[block.span]
    chosen = search.hyperparameters
    wider = Search(model, start, search.weight, chosen)
    gain = wider.linear_evidence(chosen) - search.linear_evidence(chosen)
    relief = 2 * gain / np.vdot(search.best.residual, search.best.residual)
    return gain / overcounting(search, max(1 - relief, 0))
