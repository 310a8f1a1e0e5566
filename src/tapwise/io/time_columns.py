"""Which columns of a file hold its times, and its signals on an even grid by those."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from tapwise.core.caller import option
from tapwise.core.findings import FindingType, gathered
from tapwise.core.numerics.arrays import Array
from tapwise.core.records.signal_units import is_unit, unit_in_name
from tapwise.core.records.timing import units
from tapwise.core.records.timing.grid import UnevenTimes
from tapwise.core.records.timing.timed_signals import Stamps, TimedSignal, common_rate, on_grid
from tapwise.core.records.timing.units import SECONDS, Unit
from tapwise.errors import TapwiseError
from tapwise.io.columns import Column, Start, role_of
from tapwise.io.tables import datetimes

COUNTER_WRAPS = (2.0**32, 2.0**16)  # a microcontroller's millis() and micros()
SAME_AS_STATED = 0.01
SWINGING_SHARE = 0.02
UNEVEN_TIMES = FindingType(
    "times-uneven",
    "warning",
    "{where} {problem}",
    "To take the rows as evenly spaced, give {option.sample_rate}.",
    meaning="The times fit no even grid, and the rows were taken as evenly spaced.",
)
TIMES_IGNORED = FindingType(
    "times-ignored",
    "note",
    "{where} {problem}. Its rows were taken as evenly spaced.",
    meaning="The times fit no even grid. You gave the sample rate, so they were ignored.",
)


@dataclass(frozen=True)
class Clock:
    """A `certain` one is marked as time, a `likely` one rises so, and a `counter` counts rows."""

    column: Column
    kind: Literal["certain", "likely", "counter"]


class Reading(NamedTuple):
    """The signals by one clock. A lower `rank` is better."""

    clock: Clock
    timed: TimedSignal
    rank: tuple[bool, bool, int]


def find_clocks(columns: Sequence[Column]) -> list[Clock]:
    """Among one file's columns."""
    clocks = []
    for place, column in enumerate(columns):
        words = set(units.words(column.name))
        is_named = bool(column.name or not place) and units.may_be_time_name(column.name)
        has_time_unit = len(units.words(column.unit)) == 1 and bool(units.unit_in(column.unit))
        if column.datetimes or units.is_time_name(column.name) or " since " in column.unit:
            clocks.append(Clock(column, "counter" if "samples" in words else "certain"))
        elif is_named or has_time_unit or (place == 0 and _could_be_any_clock(column)):
            values = _numbers_if_any(column)
            rises = units.rises_like_a_clock if is_named or has_time_unit else units.rises_steadily
            if not rises(values):
                continue
            by_ones = np.nanmedian(np.diff(values)) == 1 and not np.any(values % 1)
            counts = by_ones and (words <= {"x"} or not is_named)
            counts = counts or bool(words & {"index", "sample", "record"})
            if _stated_unit(column):
                clocks.append(Clock(column, "certain" if place == 0 else "likely"))
            else:
                clocks.append(Clock(column, "counter" if counts else "likely"))
    # An analyser may call its signals Time_chan_1 and so on, beside their times.
    swinging = [clock for clock in clocks if len(clocks) > 1 and _swings(clock.column)]
    return [clock for clock in clocks if clock not in swinging] or clocks


def _swings(column: Column) -> bool:
    """Whether it often rises and often falls, as no clock does."""
    steps = np.zeros(0) if column.datetimes else np.diff(_numbers_if_any(column))
    return bool(min(np.sum(steps > 0), np.sum(steps < 0)) > SWINGING_SHARE * len(steps))


def _could_be_any_clock(column: Column) -> bool:
    """Whatever its name, unless that or its unit shows it to be a signal, such as a ramp."""
    unit = column.unit or unit_in_name(column.name)
    is_signal = (is_unit(unit) and not units.unit_in(unit)) or role_of(column.name)
    return not is_signal and column.sample_rate is None


def _numbers_if_any(column: Column) -> Array:
    """Empty for a column that holds anything else."""
    try:
        return np.zeros(0) if column.is_text else _quietly(column)
    except TapwiseError:
        return np.zeros(0)


@dataclass(frozen=True)
class Timebase:
    """One file's `columns`, its `clocks` and the rate that it `states`; and the user's options.

    A caller without the option `time_unit` says so by `can_set_unit`, which changes the advice.
    """

    columns: Sequence[Column]
    clocks: Sequence[Clock]
    states: float | None
    sample_rate: float | None = None
    time_unit: str | None = None
    can_set_unit: bool = True

    def timed(self, signals: Sequence[Column]) -> dict[Column, TimedSignal]:
        """Those that share their clocks share one grid."""
        groups: dict[tuple[tuple[Clock, ...], float | None], list[Column]] = {}
        for column in signals:
            groups.setdefault((self._nearest(column), column.sample_rate), []).append(column)
        found = {}
        for (clocks, channel_rate), members in groups.items():
            values = [column.values() for column in members]
            timed = self._by_best_clock(
                _table(members, values), clocks, channel_rate or self.states
            )
            for column, on_grid_values, given in zip(members, timed.values.T, values, strict=True):
                found[column] = timed._replace(
                    values=on_grid_values if np.iscomplexobj(given) else on_grid_values.real
                )
                if timed.start is None and column.start is not None:
                    start, origin = column.start
                    found[column] = found[column]._replace(start=start, origin=origin)
        return found

    def _nearest(self, signal: Column) -> tuple[Clock, ...]:
        """The adjoining clocks to its left, since some files give each channel its own."""
        by_column = {clock.column: clock for clock in self.clocks}
        runs, place = [], self.columns.index(signal)
        for is_clock, run in itertools.groupby(self.columns, by_column.__contains__):
            if is_clock:
                runs.append(tuple(by_column[column] for column in run))
        for kind in ("certain", "likely", "counter"):
            if suited := [run for run in runs if any(clock.kind == kind for clock in run)]:
                left = [run for run in suited if self.columns.index(run[0].column) < place]
                first = left[-1] if left else suited[0]
                return first + tuple(clock for run in suited if run != first for clock in run)
        return ()

    def _by_best_clock(
        self, table: Array, clocks: Sequence[Clock], stated: float | None
    ) -> TimedSignal:
        readings, faults = [], []
        for clock in clocks:
            where = self._described(clock.column)
            try:
                stamps = self._stamps(clock.column)
                if len(stamps.values) != len(table):
                    raise UnevenTimes(f"has {len(stamps.values)} rows, and a signal {len(table)}")
                timed = self._by_clock(table, stamps, clock, where, stated)
            except UnevenTimes as error:
                faults.append((clock, error))
                continue
            notes = sum(finding.severity == "note" for finding in timed.findings)
            rank = clock.kind == "counter", stamps.unit is None, notes
            readings.append(Reading(clock, timed, rank))
            if not timed.findings and clock.kind != "counter":
                break
        if readings := [
            reading for reading in readings if reading.clock.kind != "counter" or not faults
        ]:
            return self._best(readings)
        return (
            self._without_clock(*faults[0], table, stated) if faults else TimedSignal(table, stated)
        )

    def _without_clock(
        self, clock: Clock, error: UnevenTimes, table: Array, stated: float | None
    ) -> TimedSignal:
        where = self._described(clock.column)
        if self.sample_rate:
            finding = TIMES_IGNORED(where=where, problem=error.problem)
        else:
            finding = UNEVEN_TIMES(where=where, problem=error)
            if clock.kind == "certain":
                raise TapwiseError(str(finding))
        return TimedSignal(table, stated, findings=(finding,))

    def _described(self, column: Column) -> str:
        name = repr(column.name) if column.name else f"(number {self.columns.index(column) + 1})"
        return f"The time column {name} of {column.path}"

    def _best(self, readings: list[Reading]) -> TimedSignal:
        """The first clock's, unless one that adjoins it states its unit or is more even."""
        places = [self.columns.index(reading.clock.column) for reading in readings]
        near = [
            reading for reading, k in zip(readings, places, strict=True) if abs(k - places[0]) <= 1
        ]
        return min(near, key=lambda reading: reading.rank).timed

    def _by_clock(
        self, table: Array, stamps: Stamps, clock: Clock, where: str, stated: float | None
    ) -> TimedSignal:
        cure = f"Set another unit with {option.time_unit}."
        if not self.can_set_unit:
            cure = f"If not, give {option.sample_rate}."
        elif clock.column.datetimes:
            cure = f"Set the unit of its last field, s or min, with {option.time_unit}."
        rate = 1.0 if clock.kind == "counter" else self.sample_rate or stated
        timed, grid = on_grid(table, stamps, where, cure, rate)
        if clock.kind == "counter":
            return timed._replace(rate=stated, start=None)
        if stated and stamps.unit is None:  # the stated rate shows the unit, or that it counts rows
            for name, seconds in [*SECONDS.items(), ("s", 1 / stated)]:
                if abs(grid.rate(seconds) / stated - 1) < SAME_AS_STATED:
                    return timed._replace(rate=stated, start=grid.start * seconds, unit=name)
        if stated and not self.sample_rate and abs((timed.rate or 0) / stated - 1) > SAME_AS_STATED:
            common_rate([timed.rate, stated])
        return timed

    def _stamps(self, column: Column) -> Stamps:
        if column.datetimes:
            cells = column.datetimes()
            others = [
                other.datetimes()
                for other in self.columns
                if other.datetimes and other is not column
            ]
            if datetimes.is_time_only(cells):
                dates = next(filter(datetimes.is_date_only, others), None)
                cells = cells if dates is None else datetimes.joined(dates, cells)
            elif datetimes.is_date_only(cells):
                times = next(filter(datetimes.is_time_only, others), None)
                cells = cells if times is None else datetimes.joined(cells, times)
            return datetimes.stamps_of(
                cells, " ".join([column.name, *column.aliases]), self.time_unit
            )
        try:
            values = _quietly(column)
        except TapwiseError as error:
            raise UnevenTimes(f"cannot be read ({str(error).rstrip('.')})") from error
        unit = self.time_unit or _stated_unit(column)
        if unit is None and (packed := datetimes.unpacked(values)):
            return packed
        multiple = 1.0 if self.time_unit else units.multiple_in(column.name)
        origin = sum(Start.after(column.unit.partition(" since ")[2]))
        return Stamps(multiple * _without_wraps(values), Unit(unit) if unit else None, origin)


def _stated_unit(column: Column) -> str | None:
    """The unit of time in a column's name, its metadata, or another header row."""
    rows = [
        alias
        for alias in column.aliases
        if len(units.words(alias)) == 1 or units.is_time_name(alias)
    ]
    return next(filter(None, map(units.unit_in, [column.unit, column.name, *rows])), None)


def _quietly(column: Column) -> Array:
    with gathered(quiet=True):
        return np.real(column.values()).astype(float)


def _without_wraps(values: Array) -> Array:
    steps = np.diff(values)
    for size in COUNTER_WRAPS:
        wraps = steps < -0.9 * size
        if wraps.any() and np.nanmax(values) < size:
            return values + size * np.append(0, np.cumsum(wraps))
    return values


def _table(columns: Sequence[Column], values: Sequence[Array]) -> Array:
    """Channels that state their own rate may end early."""
    longest = max(map(len, values))
    if columns[0].sample_rate is None and min(map(len, values)) < longest:
        sizes = ", ".join(f"{c.name!r} has {len(v)}" for c, v in zip(columns, values, strict=True))
        raise TapwiseError(f"The channels differ in length: {sizes}. Trim them to the same times.")
    return side_by_side(values)


def side_by_side(values: Sequence[Array]) -> Array:
    """A shorter channel ends in a gap."""
    longest = max(map(len, values))
    return np.column_stack(
        [np.append(channel, np.full(longest - len(channel), np.nan)) for channel in values]
    )
