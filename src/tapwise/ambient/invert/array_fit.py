"""One curve for all pairs, under the likeliest hypothesis about the stations and the wavefield.

The hypothesis is changed one step at a time, for as long as the gain in evidence exceeds the prior
cost of the change. `rivals` then judges all that came close.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tapwise.ambient.invert.bands import band_of, second_share
from tapwise.ambient.invert.branches import fit_branches
from tapwise.ambient.invert.curve import Curve, Flag
from tapwise.ambient.invert.hypotheses import Hypothesis, neighbouring_hypotheses, shared_part
from tapwise.ambient.invert.incoherent import uncorrelated_stations, weak_stations
from tapwise.ambient.invert.rivals import Attempt, judged, ranked
from tapwise.ambient.model.coherency import Coherency
from tapwise.ambient.model.cox import CoxModel
from tapwise.ambient.model.harmonics import Harmonics
from tapwise.ambient.model.smooth_curves import SmoothCurves
from tapwise.ambient.model.starting_curves import candidate_curves
from tapwise.core.numerics.arrays import Array

LEAST_SECOND_FIELD = 0.15  # of the coherent power, somewhere in the band
MOST_CHANGES = 6
PAIRS_TO_START_FROM, FEW_STARTS = 60, 3


class ArrayFit(NamedTuple):
    """`attempts` are the likeliest one, then those that the data do not rule out."""

    curve: Curve
    attempts: list[Attempt]


@dataclass(frozen=True)
class ArrayProblem:
    """The curve is wanted at `frequency`. `reference` is a prior curve as rows of (Hz, m/s)."""

    coherency: Coherency
    frequency: Array
    velocity_range: Array
    reference: Array | None

    def fit(self, power: Array) -> ArrayFit:
        """`power` (station, frequency) helps to recognise a different sensor."""
        plain = Hypothesis(left_out=uncorrelated_stations(self.coherency))
        attempts = [self.attempt(plain)]
        best, tried = attempts[0], {plain.name}
        for _ in range(MOST_CHANGES):
            for hypothesis in neighbouring_hypotheses(best.hypothesis, best.search, power):
                if hypothesis.name not in tried:
                    tried.add(hypothesis.name)
                    attempts += self._if_promising(hypothesis, attempts)
            previous, best = best, ranked(attempts)[0]
            if best.hypothesis is previous.hypothesis:
                break
        fit = self._finished(judged(attempts))
        if np.all(fit.curve.flags & Flag.NO_SIGNAL):
            return self._finished(attempts[:1])
        if not (weak := weak_stations(best.search)):
            return fit
        faults = tuple(fault for fault in best.hypothesis.faults if fault.station not in weak)
        without = best.hypothesis._replace(faults=faults, left_out=plain.left_out + weak)
        return self._finished(judged([self.attempt(without)]))

    def fit_like(self, other: ArrayFit) -> ArrayFit:
        """Under the hypotheses that were found for another estimate of the same coherency."""
        attempts = []
        for hypothesis, _, branches in other.attempts:
            start = Attempt(hypothesis, self._model(hypothesis), branches)
            attempt = start.refitted(is_uneven=start.search.model.ground is not None)
            attempts.append(attempt.at_evidence(start.log_evidence))
        return self._finished(attempts)

    def attempt(
        self, hypothesis: Hypothesis, known: Sequence[Array] = (), *, widely: bool = True
    ) -> Attempt:
        """Start from the `known` curves, and from those that suit even noise."""
        model = self._model(hypothesis)
        some = model.coherency.thinned(PAIRS_TO_START_FROM)
        starts = [*known, *self._starts(some, hypothesis)[: None if widely else FEW_STARTS]]
        if len(model.coherency.distance) > 2 * PAIRS_TO_START_FROM:
            # Some of so many pairs find the branches, in far less time and memory.
            branches = fit_branches(replace(model, coherency=some), starts, widely=widely)
            starts, widely = [branch.search.log_velocity for branch in branches], False
        return Attempt(hypothesis, model, fit_branches(model, starts, widely=widely))

    def _model(self, hypothesis: Hypothesis) -> CoxModel:
        coherency, frequency = self.coherency, self.coherency.frequency
        for fault in hypothesis.faults:
            coherency = coherency.without_phase(fault.station, fault.phase)
        if hypothesis.left_out:
            is_out = np.isin(coherency.stations, hypothesis.left_out)
            coherency = coherency.of_pairs(is_out.sum(1) == 0)
        level = np.abs(coherency.values * coherency.usable).max()
        curves = SmoothCurves(frequency, self.velocity_range, self.reference, level)
        free = [fault for fault in hypothesis.faults if fault.kind != "polarity"]
        phases = tuple((fault.station, fault.freedom(frequency)) for fault in free)
        terms = hypothesis.having(phases=phases).terms
        return CoxModel(coherency, curves, Harmonics(coherency), terms)

    def _starts(self, coherency: Coherency, hypothesis: Hypothesis) -> list[Array]:
        if hypothesis.terms.second == 0:
            coherency = replace(coherency, values=coherency.values - shared_part(coherency))
        return candidate_curves(coherency.real, coherency.scatter(), self.velocity_range)

    def _finished(self, attempts: list[Attempt]) -> ArrayFit:
        branches = [branch for attempt in attempts for branch in attempt.branches]
        return ArrayFit(band_of(branches, self.frequency), attempts)

    def _if_promising(self, hypothesis: Hypothesis, attempts: list[Attempt]) -> list[Attempt]:
        """A quick attempt first, and the full search only if that comes close."""
        attempt = ranked(attempts)[0]
        for widely in (True,) if hypothesis.terms.has_beam else (False, True):
            attempt = self.attempt(hypothesis, [attempt.search.log_velocity], widely=widely)
            velocity, (low, high) = np.exp(attempt.search.log_velocity), self.velocity_range
            is_slight = hypothesis.terms.second is not None and (
                second_share(attempt.search).max() < LEAST_SECOND_FIELD
            )
            is_close = any(close.hypothesis is hypothesis for close in ranked([*attempts, attempt]))
            if is_slight or not is_close or not low < np.median(velocity) < high:
                return []
        return [attempt]
