"""From users' files and their choice of columns to input and output signals."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from tapwise.core.findings import Finding, gathered, report
from tapwise.core.records.signals import check_sample_rate
from tapwise.core.records.timing.timed_signals import (
    TimedSignal,
    at_rate,
    from_one_start,
    lowest_rate,
)
from tapwise.core.records.timing.units import checked_unit
from tapwise.io.columns import Column
from tapwise.io.formats.readers import read_sheet
from tapwise.io.quadrature import joined, name_of
from tapwise.io.selection import Selection, choose, chosen_signals
from tapwise.io.time_columns import Clock, Timebase, find_clocks, side_by_side


@dataclass(frozen=True)
class Record:
    u: pd.DataFrame
    y: pd.DataFrame
    sample_rate: float | None
    time_unit: str = "s"
    findings: tuple[Finding, ...] = ()


def read_record(paths: Sequence[Path], selection: Selection, *, resample: bool = True) -> Record:
    """One record, from files whose columns stand side by side, at the lowest of their rates."""
    check_sample_rate(selection.sample_rate)
    with gathered() as findings:
        record = _read_record(paths, selection, resample)
    return replace(record, findings=tuple(dict.fromkeys(findings)))


def _read_record(paths: Sequence[Path], selection: Selection, resample: bool) -> Record:
    unit = checked_unit(selection.time_unit)
    sheets = [
        read_sheet(
            path, selection.decimal, selection.encoding, selection.columns, selection.raw_type
        )
        for path in paths
    ]
    columns = [column for sheet in sheets for column in sheet.columns]
    names = {column: column.name or f"column {k}" for k, column in enumerate(columns, 1)}
    clocks = [clock for sheet in sheets for clock in find_clocks(sheet.columns)]
    if selection.time:
        chosen = choose(names, [selection.time], [])
        clocks = [clock for clock in clocks if clock.column.path != chosen[0].path]
        clocks += [Clock(column, "certain") for column in chosen]
    inputs, outputs = chosen_signals(names, clocks, selection)
    used = [column for parts in inputs + outputs for column in parts]
    clocks = [clock for clock in clocks if clock.column not in used]

    timed: dict[Column, TimedSignal] = {}
    for sheet in sheets:
        sheet_clocks = [clock for clock in clocks if clock.column in sheet.columns]
        base = Timebase(sheet.columns, sheet_clocks, sheet.sample_rate, selection.sample_rate, unit)
        timed |= base.timed([column for column in used if column in sheet.columns])
    signals, lining_up = from_one_start(
        [joined(parts, timed) for parts in inputs + outputs], len(inputs)
    )
    rate, resampling = lowest_rate([signal.rate for signal in signals], resample)
    values = [at_rate(signal.values[:, None], signal.rate, rate)[:, 0] for signal in signals]
    u, y = (
        pd.DataFrame(
            side_by_side(channels), columns=[name_of(parts, names) for parts in side], copy=False
        )
        for channels, side in ((values[: len(inputs)], inputs), (values[len(inputs) :], outputs))
    )
    report(*(finding for signal in signals for finding in signal.findings), *lining_up, *resampling)
    return Record(u, y, selection.sample_rate or rate, signals[0].unit)


def at_one_rate(records: Sequence[Record], resample: bool) -> list[Record]:
    """Separate records of one system, at the lowest of their rates."""
    rate, notes = lowest_rate([record.sample_rate for record in records], resample)

    def convert(frame: pd.DataFrame, old: float | None) -> pd.DataFrame:
        return pd.DataFrame(at_rate(frame.to_numpy(), old, rate), columns=frame.columns, copy=False)

    return [
        replace(
            record,
            u=convert(record.u, record.sample_rate),
            y=convert(record.y, record.sample_rate),
            sample_rate=rate,
            findings=record.findings + notes,
        )
        for record in records
    ]
