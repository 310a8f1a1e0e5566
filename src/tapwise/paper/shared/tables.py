"""A table of the report, as text that is ready for a page or for LaTeX."""

from typing import Any, NamedTuple

import numpy as np


class Table(NamedTuple):
    """`name` is that of its LaTeX file. `align` has a letter for each column.

    That is `l` for a label, `r` for a number and `p` for a paragraph. In a cell, whatever follows a
    line break is a remark in small type.
    """

    name: str
    caption: str
    align: str
    header: list[str]
    rows: list[list[str]]


def number(value: Any, form: str = ".3g") -> str:
    """With a dash for a value that is missing, and a true minus sign."""
    if np.isnan(float(value)):
        return "\N{EN DASH}"
    text = format(float(value), form)
    return "\N{MINUS SIGN}" + text[1:] if text.startswith("-") else text
