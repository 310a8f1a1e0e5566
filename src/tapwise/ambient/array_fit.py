"""One curve for all pairs, under the likeliest account of the stations and of the wavefield.

The plain account is one mode and sound stations. Others add a station's fault, shared noise or a
second mode, one at a time, and each pays for its rarity. Those that come close widen the band.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from tapwise.ambient.bands import band_of, second_share
from tapwise.ambient.coherency import Coherency
from tapwise.ambient.cox import CoxModel, Terms, complex_form
from tapwise.ambient.curve import RIVAL_LOG_ODDS, Curve, Flag
from tapwise.ambient.explanation import Mode, explain
from tapwise.ambient.harmonics import Harmonics
from tapwise.ambient.laplace import Search
from tapwise.ambient.search import candidate_curves
from tapwise.ambient.smooth_curves import SmoothCurves
from tapwise.ambient.spread import correlation_length
from tapwise.ambient.station_faults import FEW_STATIONS, RARITY, Fault, suspects
from tapwise.core.arrays import Array

SECOND_FIELD_RARITY, USUAL_RARITY = np.log(300), np.log(10)
BEAM_HINT, HEARD_Z, MOST_STATIONS_WITH_GAINS = 0.3, 4.0, 6
SLOWNESS_RATIOS = (0.4, 0.55, 0.7)
LEAST_SECOND_FIELD = 0.15  # of the coherent power, somewhere in the band
MOST_CHANGES = 4
FEW_PAIRS = FEW_STATIONS * (FEW_STATIONS - 1) // 2
WEAKEST_STATION = 0.25  # of the median station's gain
PAIRS_TO_START_FROM, FEW_STARTS = 60, 3


class Account(NamedTuple):
    """`second` is as in `Terms`. The stations `left_out` match no others."""

    faults: tuple[Fault, ...] = ()
    second: float | None = None
    has_beam: bool = False
    has_gains: bool = False
    left_out: tuple[int, ...] = ()

    @property
    def name(self) -> tuple[object, ...]:
        faults = frozenset((own.station, own.phase.tobytes()) for own in self.faults)
        return faults, self.second and "mode", self.has_beam, self.has_gains

    @property
    def rarity(self) -> float:
        faults = sum(RARITY[fault.kind] for fault in self.faults)
        second = SECOND_FIELD_RARITY * (self.second is not None)
        return float(faults + second + USUAL_RARITY * (self.has_beam + self.has_gains))


class Attempt(NamedTuple):
    """The `modes` under one account, likeliest first."""

    account: Account
    modes: list[Mode]

    @property
    def search(self) -> Search:
        return self.modes[0].search

    @property
    def log_evidence(self) -> float:
        return self.modes[0].log_evidence


class ArrayFit(NamedTuple):
    """`attempts` are the likeliest one, then those that the data do not rule out."""

    curve: Curve
    attempts: list[Attempt]


@dataclass(frozen=True)
class Problem:
    """The curve is wanted at `frequency`. `reference` is a prior curve as rows of (Hz, m/s)."""

    coherency: Coherency
    frequency: Array
    velocity_range: Array
    reference: Array | None

    def fit(self, power: Array) -> ArrayFit:
        """`power` (station, frequency) helps to recognise a different sensor."""
        plain = Account(left_out=_deaf_stations(self.coherency))
        attempts = [self.attempt(plain)]
        best, tried = attempts[0], {plain.name}
        for _ in range(MOST_CHANGES):
            for account in self._changes(best, power):
                if account.name not in tried:
                    tried.add(account.name)
                    attempts += self._if_promising(account, attempts)
            previous, (best, *rivals) = best, _ranked(attempts)
            if best.account is previous.account:
                break
        fit = self._finished([best, *rivals])
        if np.all(fit.curve.flags & Flag.NO_SIGNAL):
            return self._finished(attempts[:1])
        if not (weak := _weak_stations(best.search)):
            return fit
        faults = tuple(fault for fault in best.account.faults if fault.station not in weak)
        without = best.account._replace(faults=faults, left_out=plain.left_out + weak)
        return self._finished([self.attempt(without)])

    def fit_like(self, other: ArrayFit) -> ArrayFit:
        """Under the accounts that were found for another estimate of the same coherency."""
        attempts = []
        for account, modes in other.attempts:
            curves = [mode.search.log_velocity for mode in modes]
            attempt = self.attempt(
                account, curves, widely=len(self.coherency.distance) <= FEW_PAIRS
            )
            attempts.append(_shifted(attempt, modes[0].log_evidence - attempt.log_evidence))
        return self._finished(attempts)

    def attempt(
        self, account: Account, known: Sequence[Array] = (), *, widely: bool = True
    ) -> Attempt:
        """Start from the `known` curves, and from those that suit even noise."""
        coherency, frequency = self.coherency, self.coherency.frequency
        for fault in account.faults:
            coherency = coherency.without_phase(fault.station, fault.phase)
        if account.left_out:
            coherency = coherency.of_pairs(
                np.isin(coherency.stations, account.left_out).sum(1) == 0
            )
        level = np.abs(coherency.values * coherency.usable).max()
        curves = SmoothCurves(frequency, self.velocity_range, self.reference, level)
        free = [fault for fault in account.faults if fault.kind != "polarity"]
        terms = Terms(
            account.second,
            tuple((own.station, own.freedom(frequency)) for own in free),
            account.has_beam,
            account.has_gains,
        )
        starts = [*known, *self._starts(coherency, account)[: None if widely else FEW_STARTS]]
        modes = explain(
            CoxModel(coherency, curves, Harmonics(coherency), terms), starts, widely=widely
        )
        return Attempt(account, modes)

    def _starts(self, coherency: Coherency, account: Account) -> list[Array]:
        by_length = np.argsort(coherency.distance)
        some = coherency.of_pairs(by_length[:: -(-len(by_length) // PAIRS_TO_START_FROM)])
        if account.second == 0:
            some = replace(some, values=some.values - _shared_part(coherency))
        return candidate_curves(some.real, some.scatter(), self.velocity_range)

    def _finished(self, attempts: list[Attempt]) -> ArrayFit:
        modes = [mode for attempt in attempts for mode in attempt.modes]
        return ArrayFit(band_of(modes, self.frequency), attempts)

    def _changes(self, attempt: Attempt, power: Array) -> Iterator[Account]:
        """The accounts that differ by one step, and are worth a fit."""
        account, search = attempt.account, attempt.search
        faults, second = account.faults, account.second
        coherency, stations = (
            search.model.coherency,
            len(np.unique(search.model.coherency.stations)),
        )
        # A second field can stand in for a fault, and the reverse. Each must win alone.
        if second is not None:
            yield account._replace(faults=faults[:-1])
        if not account.has_beam and (stations <= FEW_STATIONS or search.model.harmonics.is_line):
            if _unevenness(search) > BEAM_HINT:
                yield Account(has_beam=True, left_out=account.left_out)
                yield account._replace(has_beam=True)
        if not account.has_gains and 2 < stations <= MOST_STATIONS_WITH_GAINS:
            if _gain_with(search, has_gains=True) > 0:
                yield Account(has_gains=True, left_out=account.left_out)
                yield account._replace(has_gains=True)
        known = {fault.station for fault in faults}
        if len(known) < stations // 2:
            for new in suspects(search, power):
                if new and known.isdisjoint(fault.station for fault in new):
                    yield account._replace(faults=faults + new, second=None)
        if second is None:
            # A wrong curve can fit a few pairs, or shared noise. Then its residuals say little.
            if _shared_part(coherency) > LEAST_SECOND_FIELD / 3 * search.model.curves.level:
                yield account._replace(second=0.0)
            for ratios in ((0.0,), SLOWNESS_RATIOS):
                gain, ratio = max((_gain_with(search, second=own), own) for own in ratios)
                if gain > (0 if stations <= FEW_STATIONS else SECOND_FIELD_RARITY):
                    yield account._replace(second=ratio)

    def _if_promising(self, account: Account, attempts: list[Attempt]) -> list[Attempt]:
        """A quick attempt first, and the full search only if that comes close."""
        attempt = _ranked(attempts)[0]
        for widely in (True,) if account.has_beam else (False, True):
            attempt = self.attempt(account, [attempt.search.log_velocity], widely=widely)
            velocity, (low, high) = np.exp(attempt.search.log_velocity), self.velocity_range
            is_slight = account.second is not None and (
                second_share(attempt.search).max() < LEAST_SECOND_FIELD
            )
            is_close = any(own.account is account for own in _ranked([*attempts, attempt]))
            if is_slight or not is_close or not low < np.median(velocity) < high:
                return []
        return [attempt]


def _shared_part(coherency: Coherency) -> float:
    """Waves mostly average out over the longer pairs and higher frequencies; shared noise stays."""
    longer = coherency.distance >= np.median(coherency.distance)
    return float(coherency.real.values[longer, len(coherency.frequency) // 2 :].mean())


def _gain_with(search: Search, **terms: Any) -> float:
    """In log evidence, with the model linear about the fit that lacks these `terms`."""
    model = replace(search.model, terms=search.model.terms._replace(**terms))
    start = np.zeros(model.blocks.size)
    for name, block in search.model.blocks.items():
        start[model.blocks[name].own] = search.parameters[block.own]
    wider = Search(model, start, search.weight, search.habits)
    gain = wider.linear_evidence(search.habits) - search.linear_evidence(search.habits)
    relief = 2 * gain / np.vdot(search.best.residual, search.best.residual)
    return gain / _repeats(search, max(1 - relief, 0))


def _repeats(search: Search, remaining: float = 1.0) -> float:
    """How many times over the evidence counts what it learns, if `remaining` of the misfit stays.

    It takes all errors as independent. But misfit beyond the scatter between windows comes from
    the sites, and so is shared by neighbouring frequencies and by the pairs of a station.
    """
    coherency = search.model.coherency
    squares = np.abs(coherency.values - complex_form(search.best.point.model)) ** 2 / 2
    excess = max(remaining * np.mean(squares / coherency.scatter(), where=coherency.usable) - 1, 0)
    pairs_per_station = len(coherency.distance) / len(np.unique(coherency.stations))
    return float(1 + excess * correlation_length(search.best.residual) * max(pairs_per_station, 1))


def _shifted(attempt: Attempt, change: float) -> Attempt:
    return Attempt(attempt.account, [Mode(own, value + change) for own, value in attempt.modes])


def _ranked(attempts: list[Attempt]) -> list[Attempt]:
    """Those that come close, likeliest first, with their evidence discounted and their rarity."""
    repeats = _repeats(max(attempts, key=lambda own: own.log_evidence).search)
    ranked = [
        _shifted(own, own.log_evidence * (1 / repeats - 1) - own.account.rarity) for own in attempts
    ]
    ranked.sort(key=lambda attempt: -attempt.log_evidence)
    return [own for own in ranked if own.log_evidence > ranked[0].log_evidence - RIVAL_LOG_ODDS]


def _unevenness(search: Search) -> float:
    """The size of the first two harmonics."""
    values = search.model.blocks.evaluate("harmonics", search.parameters)
    return float(np.linalg.norm(values[:, search.model.harmonics.orders <= 2], axis=1).mean())


def _deaf_stations(coherency: Coherency) -> tuple[int, ...]:
    """Those that are coherent with no other, if some other pair is."""
    squares = np.sum(
        np.abs(coherency.values) ** 2 / coherency.scatter() - 2, 1, where=coherency.usable
    )
    # Of pure noise, each term has the mean 0 and the variance 4.
    z = squares / np.sqrt(4 * np.maximum(coherency.usable.sum(1), 1))
    if z.max() < 4 * HEARD_Z:
        return ()
    return tuple(np.setdiff1d(coherency.stations, coherency.stations[z > HEARD_Z]))


def _weak_stations(search: Search) -> tuple[int, ...]:
    """Those whose pairs show little of the fitted waves, if some pair remains without them."""
    coherency = search.model.coherency
    stations = np.unique(coherency.stations)
    member = np.tile(np.any(coherency.stations[:, :, None] == stations, axis=1), (2, 1))
    fitted = search.best.point.model * search.weight
    gains = (
        np.sum(fitted * (fitted + search.best.residual), 0)
        @ member
        / (np.sum(fitted**2, 0) @ member)
    )
    weak = gains < WEAKEST_STATION * np.median(gains)
    return tuple(stations[weak]) if (~member[:, weak].any(1)).any() else ()
