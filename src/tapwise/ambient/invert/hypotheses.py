"""Hypotheses about the stations and the wavefield, and which of them a fit suggests trying next.

The plain hypothesis is sound stations, and one mode in noise that the harmonics describe.

A fault adds a phase to a station's record. A fault's correction brings the station's pairs closer
to what the other stations predict. In a small array they are fitted without it, because one bad
station can draw a fit to a wrong curve. A lone pair has no others. There a correction is suggested
if even noise then explains the pair.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csgraph
from scipy.special import j0

from tapwise.ambient.invert.bands import correlation_length, excess_misfit
from tapwise.ambient.invert.branches import searches_from
from tapwise.ambient.model.coherency import Coherency
from tapwise.ambient.model.cox import Terms, complex_form
from tapwise.ambient.model.laplace import Search
from tapwise.ambient.model.smooth_curves import spline
from tapwise.ambient.model.starting_curves import candidate_curves
from tapwise.core.numerics.arrays import Array

# Minus the log prior odds of a fault. Those that come in many sizes pay for the choice.
RARITY = {"polarity": np.log(100), "clock": np.log(100 * 10), "sensor": np.log(100 * 10)}
LEAST_PHASE = 0.5  # radians: the ground under a station can add as much
CLOCK_SPREAD, SENSOR_SPREAD = 1.0, 0.25  # radians that the fit may add to a suggested phase
CLOCK_STEPS = 16  # in a period of the highest frequency
DAMPING, CORNERS_PER_OCTAVE = 0.7, 4
UNSEEN_RARITY = np.log(30)
SPECTRUM_TOLERANCE, VISIBLE_TILT = 0.1, 0.3  # in log amplitude
FEW_STATIONS, MANY_STATIONS = 4, 10
STARTS_WITHOUT_A_STATION, MOST_PREDICTED = 3, 2
LEAST_RELIEF = 0.05  # of a station's misfit. It is small, because the fit bends towards a fault
LEAST_EVEN_FIT, MOST_SUSPECTS = 0.9, 3
# Minus the log prior odds of a second field, and of a beam or gains.
SECOND_FIELD_COST, USUAL_TERM_COST = np.log(300), np.log(10)
SLOWNESS_RATIOS, LATER_ONSETS = (0.4, 0.55, 0.7), (0.25, 0.5)
EARLY_ONSET_COST = np.log(5)  # a higher mode mostly begins well up the band
SHARED_HINT, BEAM_HINT = 0.05, 0.3
# More stations than this average out their own noise.
MOST_STATIONS_WITH_GAINS = 6


class Fault(NamedTuple):
    """`station` adds about `phase` (frequency,).

    `size` is a clock's offset in seconds, or the range of a sensor's log amplitude.
    """

    station: int
    kind: str
    phase: Array
    size: float = 0.0

    @property
    def prior_cost(self) -> float:
        """Minus the log prior. It is higher for a sensor that the spectra do not show."""
        is_unseen = self.kind == "sensor" and self.size < VISIBLE_TILT
        return float(RARITY[self.kind] + UNSEEN_RARITY * is_unseen)

    def freedom(self, frequency: Array) -> Array:
        """The basis (frequency, term) of what the fit may add to `phase`."""
        if self.kind == "clock":
            return CLOCK_SPREAD * frequency[:, None] / frequency[-1]
        return SENSOR_SPREAD * spline(np.log(frequency), 1, degree=1)(np.log(frequency))


class Family(NamedTuple):
    """The `phases` (size, frequency) that one kind of fault could add at a station."""

    station: int
    kind: str
    phases: Array
    sizes: Array

    def best(self, scores: Array) -> Fault:
        index = scores.argmax()
        return Fault(self.station, self.kind, self.phases[index], self.sizes[index])

    def gains(self, sums: Array, times: int = 1) -> Array:
        """How much the real part of `sums` (frequency,) grows with each phase taken `times` off."""
        angles = times * self.phases.astype(np.float32)
        return (np.cos(angles) - 1) @ sums.real + np.sin(angles) @ sums.imag


def suspects(search: Search, power: Array) -> list[tuple[Fault, ...]]:
    """Sets of faults to try, after the fit of `search`. `power` is (station, frequency)."""
    coherency, weight = search.model.coherency, complex_form(search.weight).real ** 2
    stations, velocity_range = np.unique(coherency.stations), search.model.curves.velocity_range
    if len(stations) == 2:  # nothing says which of them is at fault
        families = _families(coherency, stations[1], power)
        return [(fault,) for fault in _by_even_fit(coherency, families, weight, velocity_range)]
    sets: list[tuple[Fault, ...]] = [(fault,) for fault in _against_others(search, power, weight)]
    if len(stations) > FEW_STATIONS:
        return [*sets, _opposed_to_neighbours(coherency)]
    return sets + [(_reversed(coherency, int(station)),) for station in stations]


def clock_like(sensor: Fault, search: Search, power: Array) -> Fault:
    """The offset closest to the last fault's phase, which a sensor's freedom may have imitated."""
    model = search.model
    added = model.blocks.evaluate(f"phase {len(model.terms.phases) - 1}", search.parameters)
    _, clocks, _ = _families(model.coherency, sensor.station, power)
    return clocks.best(clocks.gains(np.exp(1j * (sensor.phase + added[:, 0]))))


def _families(coherency: Coherency, station: int, power: Array) -> list[Family]:
    frequency, others = coherency.frequency, np.setdiff1d(coherency.stations, station)
    reach = 0.5 / (frequency[1] - frequency[0])
    offsets = np.arange(-reach, reach, 1 / (CLOCK_STEPS * frequency[-1]))
    tilt = (np.log(power[station]) - np.median(np.log(power[others]), axis=0)) / 2
    ratios = _sensor_ratios(frequency)
    misfit = np.std(np.log(np.abs(ratios)) - tilt, axis=1)
    alike = ratios[misfit < misfit.min() + SPECTRUM_TOLERANCE]
    # Makers differ in their sign too.
    sensors = np.angle(np.vstack([alike, -alike]))
    return [
        Family(station, "polarity", np.full((1, len(frequency)), np.pi), np.zeros(1)),
        Family(station, "clock", -2 * np.pi * np.outer(offsets, frequency), offsets),
        Family(station, "sensor", sensors, np.tile(np.ptp(np.log(np.abs(alike)), axis=1), 2)),
    ]


def _is_material(fault: Fault) -> bool:
    """False for a sensor's fault that only turns the sign, which is a fault of polarity."""
    return fault.kind == "polarity" or np.abs(np.sin(fault.phase)).max() > np.sin(LEAST_PHASE)


def _against_others(search: Search, power: Array, weight: Array) -> list[Fault]:
    """The faults that leave the least misfit to the other stations' prediction."""
    coherency, found = search.model.coherency, []
    for station in np.unique(coherency.stations):
        side, families = coherency.side(station), _families(coherency, station, power)
        for others in _fits_without(search, side != 0):
            predicted = complex_form(others.best.point.model)
            misfit = np.sum(np.abs(coherency.values - predicted) ** 2 * weight, axis=1) / 2
            match = _summed(coherency.values * predicted.conj() * weight, side)
            for family in families:
                fault = family.best(gains := family.gains(match))
                if gains.max() > LEAST_RELIEF * misfit[side != 0].sum() and _is_material(fault):
                    found.append((misfit.sum() - gains.max(), fault))
    return [fault for _, fault in sorted(found, key=lambda entry: entry[0])[:MOST_PREDICTED]]


def _fits_without(search: Search, is_out: Array) -> list[Search]:
    """Fits that predict the pairs that are out. Among many stations, the fit to all will do."""
    model, coherency = search.model, search.model.coherency
    if len(np.unique(coherency.stations)) > MANY_STATIONS or not coherency.usable[~is_out].any():
        return [search]
    others = coherency.of_pairs(~is_out)
    curves = candidate_curves(others.real, others.scatter(), model.curves.velocity_range)
    hidden = replace(coherency, usable=coherency.usable & ~is_out[:, None])
    plain = replace(model, coherency=hidden, terms=Terms())
    return searches_from(plain, curves[:STARTS_WITHOUT_A_STATION])[:MOST_PREDICTED]


def _by_even_fit(
    coherency: Coherency, families: list[Family], weight: Array, velocity_range: Array
) -> list[Fault]:
    values = coherency.values
    found: list[Fault] = []
    for family in families:
        side = coherency.side(family.station)
        # In even noise the coherency is real, and in any noise it is positive where it is largest.
        more_real = family.gains(_summed(values**2 * weight, side), 2)
        more_positive = family.gains(_summed(values * np.abs(values) ** 2 * weight, side))
        picks = [more_real, more_positive]
        if family.kind == "sensor":  # the same sensor with either sign
            picks = list(np.where(np.eye(2).repeat(len(more_real) // 2, 1), more_real, -np.inf))
        faults = {scores.argmax(): family.best(scores) for scores in picks}
        found += filter(_is_material, faults.values())
    variance = coherency.scatter()
    fits = [
        _even_fit(coherency.without_phase(fault.station, fault.phase), variance, velocity_range)
        for fault in found
    ]
    least = LEAST_EVEN_FIT * max([_even_fit(coherency, variance, velocity_range), *fits])
    return [found[k] for k in np.argsort(fits)[::-1][:MOST_SUSPECTS] if fits[k] > least]


def _even_fit(coherency: Coherency, variance: Array, velocity_range: Array) -> float:
    """The most that J0 explains with any curve, in units of the noise."""
    curves = np.exp(candidate_curves(coherency.real, variance, velocity_range))
    patterns = np.array([j0(coherency.real.phase(curve)) for curve in curves]) * coherency.usable
    match = np.sum(coherency.values.real * patterns / variance, axis=(1, 2))
    return float(np.max(np.maximum(match, 0) ** 2 / np.sum(patterns**2 / variance, axis=(1, 2))))


def _reversed(coherency: Coherency, station: int) -> Fault:
    return Fault(station, "polarity", np.full(len(coherency.frequency), np.pi))


def _opposed_to_neighbours(coherency: Coherency) -> tuple[Fault, ...]:
    """The fewest stations to reverse, for nearest neighbours to agree at low frequencies."""
    count, (first, second) = coherency.stations.max() + 1, coherency.stations.T
    distance, sign = np.zeros((2, count, count))
    distance[first, second] = coherency.distance
    low = coherency.real.values[:, : max(3, len(coherency.frequency) // 5)]
    sign[first, second] = sign[second, first] = np.where(np.sum(low**3, axis=1) < 0, -1, 1)
    tree, polarity = csgraph.minimum_spanning_tree(distance), np.zeros(count)
    order, parents = csgraph.breadth_first_order(tree, first[0], directed=False)
    polarity[order[0]] = 1
    for station in order[1:]:
        polarity[station] = polarity[parents[station]] * sign[parents[station], station]
    fewer = np.flatnonzero(polarity == (1 if polarity.sum() < 0 else -1))
    return tuple(_reversed(coherency, int(station)) for station in fewer)


def _summed(values: Array, side: Array) -> Array:
    """The sum over one station's pairs, each turned so that the station is its second."""
    return values[side > 0].sum(0) + values[side < 0].sum(0).conj()


def _sensor_ratios(frequency: Array) -> Array:
    """One geophone's response over another's, or an accelerometer's over a broadband sensor's."""
    octaves = np.log2(frequency[-1] / frequency[0]) + 4
    corners = np.geomspace(frequency[0] / 8, 2 * frequency[-1], round(CORNERS_PER_OCTAVE * octaves))
    s = 1j * frequency / corners[:, None]
    geophones = np.vstack([np.ones(len(frequency)), s**2 / (s**2 + 2 * DAMPING * s + 1)])
    ratios = (geophones[:, None] / geophones[::2]).reshape(-1, len(frequency))
    return np.vstack([ratios, 1j * frequency, 1 / (1j * frequency)])


class Hypothesis(NamedTuple):
    """The `faults` supply the phases of the `terms`. The stations `left_out` match no others."""

    faults: tuple[Fault, ...] = ()
    terms: Terms = Terms()
    left_out: tuple[int, ...] = ()

    @property
    def name(self) -> tuple[object, ...]:
        """A key that is the same for hypotheses that differ only in where a search starts."""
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
    """Slowness ratios at which a second wavefield is worth a fit; 0 is noise that all share."""
    if shared_part(search.model.coherency) > SHARED_HINT * search.model.curves.level:
        yield 0.0
    for ratios in ((0.0,), SLOWNESS_RATIOS):
        gain, ratio = max((_gain_with(search, second=ratio), ratio) for ratio in ratios)
        if gain > (0 if stations <= FEW_STATIONS else SECOND_FIELD_COST):
            yield ratio


def _gain_with(search: Search, **terms: Any) -> float:
    """The log evidence that these `terms` would add, to first order about the present fit."""
    model = replace(search.model, terms=search.model.terms._replace(**terms))
    start = np.zeros(model.blocks.size)
    for name, block in search.model.blocks.items():
        start[model.blocks[name].span] = search.parameters[block.span]
    chosen = search.hyperparameters
    wider = Search(model, start, search.weight, chosen)
    gain = wider.linear_evidence(chosen) - search.linear_evidence(chosen)
    relief = 2 * gain / np.vdot(search.best.residual, search.best.residual)
    return gain / overcounting(search, max(1 - relief, 0))
