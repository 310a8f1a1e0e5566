"""Reading signals from CSV, TSV and whitespace tables."""

import io
import itertools
import re
import warnings
from functools import cached_property, partial
from pathlib import Path

import numpy as np
import pandas as pd

from tapwise.core.arrays import Array
from tapwise.errors import TapwiseError, TapwiseWarning
from tapwise.io.columns import Column, Sheet
from tapwise.io.numbers import decimal_mark, parse_number
from tapwise.io.text import (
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


def read_table(path: Path, *, decimal: str | None = None, encoding: str | None = None) -> Sheet:
    table = _Table(path, decimal, encoding)
    columns = []
    for index in range(table.layout.width):
        names = [
            header[index]
            for header in table.layout.headers
            if header[index : index + 1] not in ([], [""])
        ]
        values, moments = partial(table.numbers, index), partial(table.moments, index)
        cells = [cell for row in table.layout.sample for cell in row[index : index + 1]]
        is_text = not any(is_number(cell) or cell.lower() in MISSING for cell in cells)
        name, *aliases = names or [""]
        columns.append(Column(path, name, values, tuple(aliases), moments, is_text))
    return Sheet(columns)


class _Table:
    def __init__(self, path: Path, decimal: str | None, encoding: str | None) -> None:
        if decimal not in (None, ".", ","):
            raise TapwiseError(f"The decimal mark is . or , and not {decimal!r}.")
        text = read_text(path, encoding)
        self._path, self._decimal = path, decimal
        self.layout = layout = find_layout(text, path, decimal)
        body = text.split("\n", layout.first_line)[-1]
        # Comments and empty rows are blanked rather than removed, so that line numbers stay true.
        body = re.sub(rf"(?m)^{COMMENT}.*$", "", body).rstrip()
        body = self._without_footer(body)
        body, emptied = re.subn(r'(?m)^[ \t"]*[,;|][,;| \t"]*$', "", body)
        if emptied:
            warnings.warn(
                f"{path} has {emptied} empty rows, which were skipped. If they are gaps in the "
                "signals, write NaN in them.",
                TapwiseWarning,
                stacklevel=2,
            )
        self._body = re.sub(r"(?m)^[ \t]+$", "", body)

    def numbers(self, index: int) -> Array:
        plain = self._frame[index]
        if self._mark == "." and plain.dtype.kind in "iuf":
            return plain.to_numpy(float)
        values = []
        for line, cell in self._cells(index):
            try:
                values.append(parse_number(cell, self._mark))
            except ValueError:
                raise TapwiseError(
                    f"{self._path}, line {line}, column {index + 1}: {cell[:40]!r} is not a number "
                    f"with the decimal mark {self._mark!r}. Correct it, or write NaN for a gap."
                ) from None
        return np.array(values)

    def moments(self, index: int) -> Array:
        if not any(MOMENT.match(row[index]) for row in self.layout.sample):
            return self.numbers(index)
        cells = pd.Series([cell for _, cell in self._cells(index)]).str.replace(",", ".")
        readings = []
        for day_first in (False, True):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                stamps = pd.to_datetime(
                    cells, format="mixed", dayfirst=day_first, utc=True, errors="coerce"
                )
            readings.append((stamps - stamps.iloc[0]).dt.total_seconds().to_numpy())
            if cells[0][:4].isdigit():
                break
        # Only one order of day and month gives even steps.
        return min(
            readings, key=lambda seconds: np.nan_to_num(np.ptp(np.diff(seconds)), nan=np.inf)
        )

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
        return self._parse()

    @cached_property
    def _text_frame(self) -> pd.DataFrame:
        return self._parse(dtype=str, na_filter=False)

    def _cells(self, index: int) -> list[tuple[int, str]]:
        """Line numbers and cells, without the headers that joining files repeats."""
        names = {
            header[index] for header in self.layout.headers if header[index : index + 1] != []
        } - {""}
        cells = zip(self._line_numbers, map(tidy, self._text_frame[index]), strict=False)
        return [(line, cell) for line, cell in cells if cell not in names]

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
