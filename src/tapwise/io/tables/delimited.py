"""Reading signals from CSV, TSV and whitespace tables."""

import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path

import numpy as np
import pandas as pd

from tapwise.core.caller import option
from tapwise.core.findings import FindingType, report
from tapwise.core.numerics.arrays import Array
from tapwise.errors import TapwiseError
from tapwise.io.columns import Column, Sheet
from tapwise.io.tables.instruments import plain_table
from tapwise.io.tables.text import (
    ACCOUNTING,
    COMMENT,
    MISSING,
    MOMENT,
    WHITESPACE,
    find_layout,
    is_number,
    read_text,
    split,
    tidy,
)

SPARE_COLUMNS = 8
LONGEST_FOOTER = 10
MOST_WORDS_SHOWN = 3
EMPTY_ROWS = FindingType(
    "empty-rows",
    "warning",
    "{path} has {count} empty rows, which were skipped.",
    "If they are gaps in the signals, write NaN in them.",
)
STATUS_WORDS = FindingType(
    "status-words",
    "warning",
    "{column} of {path} has a status word or an error in {count:,} of its rows ({examples}), first "
    "in line {first_line}. These were taken as gaps.",
)
GROUPING = r"[ '’]"
# What a number can look like under each decimal mark, once its sign and exponent are removed.
FORMS = {
    ".": re.compile(r"(?:\d*|[1-9]\d{0,2}(?:,\d{3})+)(?:\.\d*)?"),
    ",": re.compile(r"(?:\d*|[1-9]\d{0,2}(?:\.\d{3})+)(?:,\d*)?"),
}


def read_table(path: Path, *, decimal: str | None = None, encoding: str | None = None) -> Sheet:
    return table_of_text(read_text(path, encoding), path, decimal)


def table_of_text(
    text: str, path: Path, decimal: str | None, separator: str | None = None
) -> Sheet:
    plain = plain_table(text, path)
    table, columns = _Table(plain.text, path, decimal, separator), []
    for index in range(table.layout.width):
        names = [
            header[index]
            for header in table.layout.headers
            if header[index : index + 1] not in ([], [""])
        ]
        name, *aliases = names or [""]
        cells = [cell for row in table.layout.sample for cell in row[index : index + 1]]
        is_dated = 2 * sum(bool(MOMENT.match(cell)) and not is_number(cell) for cell in cells)
        is_text = not any(is_number(cell) or cell.lower() in MISSING for cell in cells)
        column = Column(
            path,
            name,
            partial(table.numbers, index, name),
            tuple(aliases),
            partial(table.cells, index) if is_dated > len(cells) else None,
            is_text or name in plain.ignored,
            "".join(table.layout.units[index : index + 1]),
        )
        columns.append(replace(column, **plain.channels.get(index, {})))
    return Sheet(columns, plain.sample_rate)


class _Table:
    def __init__(self, text: str, path: Path, decimal: str | None, separator: str | None) -> None:
        if decimal not in (None, ".", ","):
            raise TapwiseError(f"The decimal mark is . or , and not {decimal!r}.")
        self._path, self._decimal = path, decimal
        self.layout = layout = find_layout(text, path, decimal, separator)
        body = text.split("\n", layout.first_line)[-1]
        # Comments and empty rows are blanked rather than removed, so that line numbers stay true.
        body = re.sub(rf"(?m)^{COMMENT}.*$", "", body).rstrip()
        body = self._without_footer(body)
        body, emptied = re.subn(r'(?m)^[ \t"]*[,;|][,;| \t"]*$', "", body)
        if emptied:
            report(EMPTY_ROWS(path=path, count=emptied))
        self._body = re.sub(r"(?m)^[ \t]+$", "", body)

    def numbers(self, index: int, name: str) -> Array:
        plain = self._frame[index]
        if self._mark == "." and plain.dtype.kind in "iuf":
            return plain.to_numpy(float)
        cells, values, words = self.cells(index), [], {}
        for row, cell in cells.items():
            try:
                if is_status(cell):
                    words[self._line_numbers[row]], cell = cell[:40], ""
                values.append(parse_number(cell, self._mark))
            except ValueError:
                raise TapwiseError(
                    f"{self._path}, line {self._line_numbers[row]}, column {index + 1}: "
                    f"{cell[:40]!r} is not a number with the decimal mark {self._mark!r}. "
                    "Correct it, or write NaN for a gap."
                ) from None
        if words:
            self._report(words, index, name, np.array(values))
        return np.array(values)

    def cells(self, index: int) -> pd.Series:
        """One column's cells by row, without the headers that joining files repeats."""
        return self._text_frame[index][self._is_data].map(tidy)

    def _report(self, words: dict[int, str], index: int, name: str, values: Array) -> None:
        column = repr(name) if name else f"Column {index + 1}"
        usual = Counter(words.values()).most_common(MOST_WORDS_SHOWN)
        examples = ", ".join(repr(word) for word, _ in usual)
        if np.isnan(values).all():
            raise TapwiseError(
                f"{column} of {self._path} holds words ({examples}) and no numbers. Choose another "
                "column, or replace the words with numbers."
            )
        where = {"column": column, "path": self._path, "first_line": min(words)}
        report(STATUS_WORDS(name or None, count=len(words), examples=examples, **where))

    def _without_footer(self, body: str) -> str:
        """Drop closing rows that are empty or begin with a word, such as totals and notes."""
        labelled = not any(is_number(row[0]) or MOMENT.match(row[0]) for row in self.layout.sample)
        lines = body.rsplit("\n", LONGEST_FOOTER)
        while len(lines) > 1:
            cells = split(lines[-1], self.layout.separator)
            starts_with_word = (
                bool(cells) and not is_number(cells[0]) and not MOMENT.match(cells[0])
            )
            starts_with_word = starts_with_word and cells[0].lower() not in MISSING
            if any(cells) and not (
                starts_with_word and not (labelled and any(map(is_number, cells)))
            ):
                break
            lines.pop()
        return "\n".join(lines)

    @cached_property
    def _mark(self) -> str:
        if self._decimal:
            return self._decimal
        if all(column.dtype.kind in "iuf" for _, column in self._frame.items()):
            return "."
        rows = self._text_frame.itertuples(index=False)
        return decimal_mark(map(tidy, itertools.chain.from_iterable(rows)), self._path)

    @cached_property
    def _frame(self) -> pd.DataFrame:
        return self._parse(keep_default_na=False, na_values=["", "NaN", "nan", "NA"])

    @cached_property
    def _text_frame(self) -> pd.DataFrame:
        return self._parse(dtype=str, na_filter=False)

    @cached_property
    def _is_data(self) -> Array:
        frame, is_data = self._text_frame, np.ones(len(self._text_frame), bool)
        for header in self.layout.headers:
            rows = np.arange(len(frame))
            for index, name in zip(frame, header, strict=False):
                matching = [
                    cell for cell in frame[index].iloc[rows].unique() if _is_name(cell, name)
                ]
                rows = rows[frame[index].iloc[rows].isin(matching)]
            is_data[rows] = False
        return is_data

    @cached_property
    def _line_numbers(self) -> list[int]:
        lines = enumerate(self._body.split("\n"), self.layout.first_line + 1)
        return [number for number, line in lines if line]

    def _parse(self, **options: object) -> pd.DataFrame:
        separator, width = self.layout.separator, self.layout.width
        try:
            frame = pd.read_csv(
                io.BytesIO(self._body.encode()),
                sep=r"\s+" if separator == WHITESPACE else separator,
                names=range(max(width, len(self.layout.sample[0])) + SPARE_COLUMNS),
                index_col=False,
                skipinitialspace=True,
                low_memory=False,
                **options,
            )
        except pd.errors.ParserError as error:
            raise TapwiseError(
                f"{self._path} has a row with too many cells or an unclosed quote ({error}). "
                f"Give every row {width} cells."
            ) from None
        extra = frame.iloc[:, width:]
        ragged = (extra.notna() & (extra != "")).any(axis=1)
        if separator == WHITESPACE and "dtype" not in options and frame[width - 1].isna().any():
            ragged |= self._text_frame[width - 1] == ""  # which cell is missing cannot be known
        if ragged.any():
            raise TapwiseError(
                f"{self._path}, line {self._line_numbers[ragged.argmax()]} "
                f"does not have {width} cells "
                "like the other rows. Correct it, and write NaN for a missing value."
            )
        return frame.iloc[:, :width]


def _is_name(cell: str, name: str) -> bool:
    """Plain digits need no tidying, which saves most of the time."""
    return cell == name or (not cell[:1].isdigit() and tidy(cell) == name)


def decimal_mark(cells: Iterable[str], source: object) -> str:
    """The mark that the first unambiguous cell shows."""
    doubtful = None
    for cell in filter(is_number, cells):
        digits = re.sub(rf"^[+-]|[eEdD].*|{GROUPING}", "", _signed(cell))
        fitting = [mark for mark, form in FORMS.items() if form.fullmatch(digits)]
        if len(fitting) == 1:
            return fitting[0]
        if "," in digits:
            doubtful = doubtful or cell
    if doubtful:
        raise TapwiseError(
            f"In {source}, the comma in {doubtful!r} could mark decimals or thousands. "
            f"Say whether the decimal mark is a comma or a point, with {option.decimal}."
        )
    return "."


def is_status(cell: str) -> bool:
    """Whether it is a word or an error code in place of a reading, and not a mistyped number."""
    if cell.lower() in MISSING:
        return cell.startswith("#")
    return not is_number(cell) and not re.match(r"[(+\-$€£ ]*[.,]?\d", cell)


def parse_number(cell: str, mark: str) -> float | complex:
    """NaN for a missing value. Raises ValueError for anything else that is not a number."""
    if cell.lower() in MISSING:
        return float("nan")
    if not is_number(cell):
        raise ValueError(cell)
    plain = re.sub(GROUPING, "", _signed(cell)).lower()
    if plain.rstrip(")").endswith(("i", "j")):
        return complex(plain.replace(mark, ".").replace("i", "j"))
    if "inf" not in plain and not FORMS[mark].fullmatch(re.sub(r"^[+-]|[ed].*", "", plain)):
        raise ValueError(cell)
    return float(plain.replace("," if mark == "." else ".", "").replace(",", ".").replace("d", "e"))


def _signed(cell: str) -> str:
    negative = ACCOUNTING.fullmatch(cell)
    return f"-{negative[1] or negative[2]}" if negative else cell
