"""The user's choice of columns, and the default choice."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tapwise.core.caller import option
from tapwise.core.findings import FindingType, report
from tapwise.errors import TapwiseError
from tapwise.io.columns import Column
from tapwise.io.quadrature import Parts, are_named_as_parts, in_pairs, name_of
from tapwise.io.roles import roles_by_name
from tapwise.io.tables.text import tidy
from tapwise.io.time_columns import Clock

INPUT_LIKE_TIME = FindingType(
    "input-looks-like-time",
    "warning",
    "The input {channel!r} rises like a time column.",
    "If it is one, the file has only one signal: give the other's file too.",
)
COLUMN_BY_NUMBER = FindingType(
    "column-by-number",
    "warning",
    "{number} was taken as a column's number, not its name. {listing}",
)


@dataclass(frozen=True)
class Selection:
    """Columns are names, or numbers that count from 1 across the files."""

    input: Sequence[str] = ()
    output: Sequence[str] = ()
    time: str | None = None
    sample_rate: float | None = None
    decimal: str | None = None
    encoding: str | None = None
    time_unit: str | None = None
    iq: bool = False
    raw_type: str | None = None

    @property
    def columns(self) -> list[str]:
        return [*(self.input or ()), *(self.output or ())]


def chosen_signals(
    names: dict[Column, str], clocks: list[Clock], selection: Selection
) -> tuple[list[Parts], list[Parts]]:
    def as_signals(columns: list[Column], iq: bool = selection.iq) -> list[Parts]:
        return in_pairs(columns, names) if iq else [(column,) for column in columns]

    if selection.input and selection.output:
        inputs, outputs = (
            choose(names, wanted, selection.columns)
            for wanted in (selection.input, selection.output)
        )
        if both := [column for column in inputs if column in outputs]:
            raise TapwiseError(
                f"{names[both[0]]!r} is both an input and an output. {_listing(names)}"
            )
        return as_signals(inputs), as_signals(outputs)
    kinds = {clock.column: clock.kind for clock in clocks}
    signals = [column for column in names if kinds.get(column) != "certain"]
    if len(signals) > 2:
        signals = [signal for signal in signals if signal not in kinds and not signal.is_text]
    if len(signals) > 2:
        signals = [signal for signal in signals if np.isfinite(signal.values()).any()]
    found = as_signals(
        signals, selection.iq or (len(signals) in (3, 4) and are_named_as_parts(signals))
    )
    is_unchosen = not (selection.input or selection.output)
    if is_unchosen and (roles := roles_by_name([name_of(parts, names) for parts in found])):
        return [found[place] for place in roles[0]], [found[place] for place in roles[1]]
    if len(found) == 1:
        raise TapwiseError(
            f"There is only one signal, {name_of(found[0], names)!r}, and a response needs an "
            f"input and an output. Give the other's file too. {_listing(names)}"
        )
    if not is_unchosen or len(found) != 2:
        as_parts = f" If they are a radio's I and Q, give {option.iq}." if len(found) == 4 else ""
        raise TapwiseError(
            f"Choose columns with both --input and --output.{as_parts} {_listing(names)}"
        )
    if signals[0] in kinds:
        report(INPUT_LIKE_TIME(names[signals[0]]))
    return found[:1], found[1:]


def choose(names: dict[Column, str], wanted: Sequence[str], every: Sequence[str]) -> list[Column]:
    """Some scopes name their channels 1, 2, …. `every` choice shows whether those are meant."""
    columns, chosen = list(names), []
    are_names = bool(every) and set(every) <= set(names.values())
    # As a number, 1 would then be the time column.
    by_name = are_names and "1" in every and not columns[0].name.isdecimal()
    for text in map(tidy, wanted):
        if by_name or not (text.isdecimal() and 1 <= int(text) <= len(columns)):
            chosen += _called(names, text)
            continue
        chosen.append(columns[int(text) - 1])
        if are_names and names[chosen[-1]] != text:
            report(COLUMN_BY_NUMBER(names[chosen[-1]], number=int(text), listing=_listing(names)))
    return list(dict.fromkeys(chosen))


def _called(names: dict[Column, str], text: str) -> list[Column]:
    tests = (
        lambda column: names[column] == text,
        lambda column: text in column.aliases,
        lambda column: _loose(names[column]) == _loose(text),
    )
    found = next(filter(None, (list(filter(test, names)) for test in tests)), [])
    if not found:
        raise TapwiseError(f"There is no column {text!r}. {_listing(names)}")
    if len({_loose(names[column]) for column in found}) < len(found):
        raise TapwiseError(
            f"Several columns are called {text!r}. Choose one by number, or pass --records if "
            f"each file is a record of its own. {_listing(names)}"
        )
    return found


def _loose(name: str) -> str:
    """Without case, spacing or a unit in brackets."""
    return re.sub(r"[\[(].*[\])]$|[\s_]", "", name.casefold())


def _listing(names: dict[Column, str]) -> str:
    listed = ", ".join(f"{k} {name!r}" for k, name in enumerate(list(names.values())[:30], 1))
    if not listed.isascii():
        listed += f" (if these look wrong, name the file's encoding with {option.encoding})"
    return f"The columns are: {listed or 'none that hold numbers'}."
