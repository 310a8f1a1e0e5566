"""The report's tables and headline numbers, for an article.

The tables need the packages array, booktabs and longtable.
"""

import re
from collections.abc import Iterator

import pandas as pd

from tapwise.paper.shared.tables import Table, number

MOST_LINES_ON_A_PAGE = 20
# Shares of the line's width: what paragraphs would get alone, and what each other column takes.
PARAGRAPHS_SHARE, NARROW_SHARE = 0.92, 0.13
SPECIAL = {
    **{character: "\\" + character for character in "#$%&_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # or it would be an option of the line break before it
    "\N{MINUS SIGN}": r"\ensuremath{-}",
    "\N{PLUS-MINUS SIGN}": r"\ensuremath{\pm}",
}


def escaped(text: str) -> str:
    # Two hyphens would become a dash, which breaks a command that a reader copies.
    return re.sub("-(?=-)", "-{}", text.translate(str.maketrans(SPECIAL)))


def table_source(table: Table) -> str:
    """A `tabular` to put in a float of your own, or a `longtable` if it needs several pages."""
    is_long = len(table.rows) * max(table.align.count("p"), 1) > MOST_LINES_ON_A_PAGE
    kind = "longtable" if is_long else "tabular"
    lines = [
        f"% {table.caption}",
        rf"\begin{{{kind}}}{{{''.join(_columns(table.align))}}}",
        r"\toprule",
        _row(table.header, table.align),
        r"\midrule" + (r"\endhead" if kind == "longtable" else ""),
        *(_row(row, table.align) for row in table.rows),
        r"\bottomrule",
        rf"\end{{{kind}}}",
    ]
    return "\n".join(lines) + "\n"


def macros(claims: pd.DataFrame) -> str:
    """Four commands for each claim that has a `macro`: its value, interval's ends and verdict."""
    lines = []
    for row in claims.dropna(subset="macro").to_dict("records"):
        texts = {
            "": number(row["reproduced"]),
            "Lower": number(row["lower"]),
            "Upper": number(row["upper"]),
            "Verdict": row["verdict"],
        }
        lines.append(f"% {row['claim']}: {row['measure']}")
        lines += [
            rf"\newcommand{{\{row['macro']}{ending}}}{{{escaped(text)}}}"
            for ending, text in texts.items()
        ]
    return "\n".join(lines) + "\n"


def _columns(align: str) -> Iterator[str]:
    """A paragraph in the first column is twice as wide as any other."""
    weights = [(2 if place == 0 else 1) if kind == "p" else 0 for place, kind in enumerate(align)]
    room = PARAGRAPHS_SHARE - NARROW_SHARE * weights.count(0)
    for kind, weight in zip(align, weights, strict=True):
        width = room * weight / max(sum(weights), 1)
        yield rf">{{\raggedright\arraybackslash}}p{{{width:.2f}\linewidth}}" if weight else kind


def _row(cells: list[str], align: str) -> str:
    return " & ".join(map(_cell, cells, align)) + r" \\"


def _cell(text: str, align: str) -> str:
    main, _, remark = map(escaped, text.partition("\n"))
    lines = [main, rf"{{\footnotesize {remark}}}"] if remark else [main]
    if align == "p":
        return r"\newline ".join(lines)
    if remark:
        return rf"\begin{{tabular}}[t]{{@{{}}{align}@{{}}}}" + r"\\".join(lines) + r"\end{tabular}"
    return main
