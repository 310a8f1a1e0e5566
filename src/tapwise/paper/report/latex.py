"""The report's tables and headline numbers, for an article. Tables need booktabs and longtable."""

import re

import pandas as pd

from tapwise.paper.shared.tables import Table, number

MOST_ROWS_ON_A_PAGE = 20
PARAGRAPHS_SHARE = 0.8  # of the line, which a table's paragraph columns share
NARROW_SHARE = 0.09  # of the line, allowed for each other column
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
    kind = "longtable" if len(table.rows) > MOST_ROWS_ON_A_PAGE else "tabular"
    paragraphs = table.align.count("p")
    room = PARAGRAPHS_SHARE - NARROW_SHARE * (len(table.align) - paragraphs)
    paragraph = rf"p{{{room / max(paragraphs, 1):.2f}\linewidth}}"
    lines = [
        f"% {table.caption}",
        rf"\begin{{{kind}}}{{{table.align.replace('p', paragraph)}}}",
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


def _row(cells: list[str], align: str) -> str:
    return " & ".join(map(_cell, cells, align)) + r" \\"


def _cell(text: str, align: str) -> str:
    main, _, remark = map(escaped, text.partition("\n"))
    lines = [main, rf"{{\footnotesize {remark}}}"] if remark else [main]
    if align == "p":
        return r"{\raggedright " + "".join(rf"{line}\par" for line in lines) + "}"
    if remark:
        return rf"\begin{{tabular}}[t]{{@{{}}{align}@{{}}}}" + r"\\".join(lines) + r"\end{tabular}"
    return main
