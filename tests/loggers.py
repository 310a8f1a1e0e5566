"""One record, and the ways in which loggers and spreadsheets save a table."""

import csv
import io
import re

import numpy as np
from numpy.testing import assert_allclose

from tapwise.io.records import read_record
from tapwise.io.selection import Selection

ROWS = np.arange(200)
U, Y = np.random.default_rng(0).standard_normal((2, 200)).round(4)


def table(header, *columns):
    rows = zip(*columns, U, Y, strict=True)
    return f"{header}\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)


def resaved(text, separator=","):
    """The same table under each separator, decimal mark, encoding and line end."""
    yield text.encode()
    rows = list(csv.reader(text.splitlines(), delimiter=separator))
    width = max(map(len, rows))
    for new, mark, encoding, end, pads in (
        (";", ",", "cp1252", "\r\n", True),
        ("\t", ",", "utf-16", "\r\n", False),
        (",", ",", "utf-8-sig", "\r", False),
        (",", ".", "utf-8", "\n", True),
    ):
        written = io.StringIO()
        csv.writer(written, delimiter=new, lineterminator=end).writerows(
            [_with_mark(cell, mark) for cell in row] + [""] * (width - len(row)) * pads
            for row in rows
        )
        yield written.getvalue().encode(encoding, "replace")


def _with_mark(cell, mark):
    return re.sub(r"(?<=\d)\.(?=\d)", mark, cell) if cell.count(".") == 1 else cell


def read(path, content, *columns, **options):
    if content is not None:
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_record([path], Selection(columns[:1], columns[1:], **options))


def assert_is_the_record(record, rate, names=("u", "y"), gaps=()):
    assert (*record.u, *record.y) == names
    expected = np.where(np.isin(ROWS, gaps)[:, None], np.nan, np.transpose([U, Y]))
    assert_allclose(np.hstack([record.u, record.y]), expected, rtol=1e-6)
    assert record.sample_rate is None if rate is None else abs(record.sample_rate / rate - 1) < 1e-6
