"""From users' files and their choice of columns to input and output signals."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from tapwise.core.arrays import Array
from tapwise.core.resampling import resampled
from tapwise.errors import TapwiseError
from tapwise.io import binary, sampling
from tapwise.io.columns import Column, Sheet
from tapwise.io.tables import read_table
from tapwise.io.text import require_file, tidy

SAME_RATE = 1.001  # a smaller ratio is left to the search for clock drift
READERS = {
    ".wav": binary.read_audio,
    ".flac": binary.read_audio,
    ".npy": binary.read_npy,
    ".npz": binary.read_npz,
    ".mat": binary.read_mat,
    ".nc": binary.read_netcdf,
    ".nc4": binary.read_netcdf,
}


@dataclass(frozen=True)
class Selection:
    """Columns are names, or numbers that count from 1 across the files."""

    input: Sequence[str] = ()
    output: Sequence[str] = ()
    time: str | None = None
    sample_rate: float | None = None
    decimal: str | None = None
    encoding: str | None = None


@dataclass(frozen=True)
class Record:
    u: pd.DataFrame
    y: pd.DataFrame
    sample_rate: float | None
    time_unit: str = "s"
    notes: tuple[str, ...] = ()


def read_record(paths: Sequence[Path], selection: Selection, *, resample: bool = True) -> Record:
    """One record, from files whose columns stand side by side, at the lowest of their rates."""
    sheets = [read_sheet(path, selection) for path in paths]
    columns = [column for sheet in sheets for column in sheet.columns]
    columns = [replace(own, name=own.name or f"column {k}") for k, own in enumerate(columns, 1)]
    clocks = (
        _choose(columns, [selection.time])
        if selection.time
        else list(filter(sampling.is_time, columns))
    )
    if selection.input and selection.output:
        inputs, outputs = _choose(columns, selection.input), _choose(columns, selection.output)
    else:
        signals = [column for column in columns if column not in clocks]
        if selection.input or selection.output or len(signals) != 2:
            raise TapwiseError(
                f"Choose columns with both --input and --output. {_listing(columns)}"
            )
        inputs, outputs = signals[:1], signals[1:]
    for column in inputs:
        if column in outputs:
            raise TapwiseError(
                f"{column.name!r} is both an input and an output. {_listing(columns)}"
            )

    clocks = [clock for clock in clocks if clock not in inputs + outputs]
    rates = {
        path: common_rate(
            [*(sampling.sample_rate(own) for own in clocks if own.path == path), sheet.sample_rate]
        )
        for path, sheet in zip(paths, sheets, strict=True)
    }
    rate, notes = lowest_rate(list(rates.values()), resample)
    u, y = (_frame(own, rates, rate) for own in (inputs, outputs))
    unit = sampling.unit_name(clocks[0]) if clocks else "s"
    return Record(
        u, y, rate if selection.sample_rate is None else selection.sample_rate, unit, notes
    )


def at_one_rate(records: Sequence[Record], resample: bool) -> list[Record]:
    """Separate records of one system, at the lowest of their rates."""
    rate, notes = lowest_rate([own.sample_rate for own in records], resample)

    def convert(frame: pd.DataFrame, old: float | None) -> pd.DataFrame:
        return pd.DataFrame(
            _at_rate(frame.to_numpy(), old, rate), columns=frame.columns, copy=False
        )

    return [
        Record(
            convert(own.u, own.sample_rate),
            convert(own.y, own.sample_rate),
            rate,
            own.time_unit,
            own.notes + notes,
        )
        for own in records
    ]


def lowest_rate(
    rates: Sequence[float | None], resample: bool
) -> tuple[float | None, tuple[str, ...]]:
    """The rate to work at, and a note if any signal must be resampled to it."""
    known = [rate for rate in rates if rate is not None]
    if not resample or None in rates or max(known) <= SAME_RATE * min(known):
        return common_rate(rates), ()
    note = (
        f"The sample rates differ, so signals at up to {max(known):g} Hz were resampled to "
        f"{min(known):g} Hz."
    )
    return min(known), (note,)


def common_rate(rates: Sequence[float | None]) -> float | None:
    known = [rate for rate in rates if rate is not None]
    if known and max(known) > SAME_RATE * min(known):
        raise TapwiseError(
            f"The sample rates differ: {min(known):g} Hz and {max(known):g} Hz. "
            "Resample to one rate, or name the right time column with --time."
        )
    return known[0] if known else None


def _at_rate(table: Array, old: float | None, new: float | None) -> Array:
    if old is None or new is None or old <= SAME_RATE * new or not len(table):
        return table
    table = table.astype(np.result_type(table, float))
    return resampled(table, old / new, int((len(table) - 1) * new / old) + 1)


def read_sheet(path: Path, selection: Selection) -> Sheet:
    require_file(path)
    reader = READERS.get(path.suffix.lower())
    if reader is None:
        return read_table(path, decimal=selection.decimal, encoding=selection.encoding)
    try:
        return reader(path)
    except TapwiseError:
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        raise TapwiseError(
            f"Cannot read {path} as {path.suffix[1:].upper()}: {error}. Check that it is complete "
            "and holds plain numeric arrays."
        ) from error


def _choose(columns: list[Column], wanted: Sequence[str]) -> list[Column]:
    chosen = []
    for text in map(tidy, wanted):
        if text.isdecimal() and 1 <= int(text) <= len(columns):
            chosen.append(columns[int(text) - 1])
            continue
        tests = (
            lambda own: own.name == text,  # noqa: B023
            lambda own: text in own.aliases,  # noqa: B023
            lambda own: _loose(own.name) == _loose(text),  # noqa: B023
        )
        found = next(filter(None, (list(filter(test, columns)) for test in tests)), [])
        if not found:
            raise TapwiseError(f"There is no column {text!r}. {_listing(columns)}")
        if len({_loose(column.name) for column in found}) < len(found):
            raise TapwiseError(
                f"Several columns are called {text!r}. Choose one by number, or pass --records if "
                f"each file is a record of its own. {_listing(columns)}"
            )
        chosen += found
    return list(dict.fromkeys(chosen))


def _loose(name: str) -> str:
    """Without case, spacing or a unit in brackets."""
    return re.sub(r"[\[(].*[\])]$|[\s_]", "", name.casefold())


def _listing(columns: list[Column]) -> str:
    names = ", ".join(f"{k} {column.name!r}" for k, column in enumerate(columns[:30], 1))
    if not names.isascii():
        names += " (if these look wrong, name the file's --encoding)"
    return f"The columns are: {names or 'none that hold numbers'}."


def _frame(
    columns: list[Column], rates: Mapping[Path, float | None], rate: float | None
) -> pd.DataFrame:
    """A channel from a shorter file ends in a gap."""
    values = [_at_rate(own.values()[:, None], rates[own.path], rate)[:, 0] for own in columns]
    lengths = {(column.path, len(own)) for column, own in zip(columns, values, strict=True)}
    if len(lengths) > len(dict(lengths)):
        sizes = ", ".join(
            f"{c.name!r} has {len(own)}" for c, own in zip(columns, values, strict=True)
        )
        raise TapwiseError(f"The channels differ in length: {sizes}. Trim them to the same times.")
    longest = max(map(len, values))
    values = [np.append(own, np.full(longest - len(own), np.nan)) for own in values]
    return pd.DataFrame(
        np.column_stack(values), columns=[column.name for column in columns], copy=False
    )
