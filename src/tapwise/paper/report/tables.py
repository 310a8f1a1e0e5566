"""The tables of the report that span the experiments."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd
import xarray as xr

from tapwise.paper.report.headlines import Headline
from tapwise.paper.shared.tables import Table, number


def findings(name: str, caption: str, headlines: Iterable[Headline]) -> Table:
    rows = [[f"{each.claim}\n{each.evidence}", each.verdict] for each in headlines]
    return Table(name, caption, "pl", ["Claim", "Verdict"], rows)


def claims_of(experiment: str, title: str, claims: pd.DataFrame, seed: int) -> Table:
    header = ["Claim", "Published", "Here", "95% interval", "Method", "Tolerance", "Verdict"]
    rows = claims[claims.experiment == experiment].fillna({"basis": ""}).to_dict("records")
    return Table(f"claims_{experiment}", title, "prrpppl", header, [_claim(r, seed) for r in rows])


def _claim(row: Any, seed: int) -> list[str]:
    value, interval = number(row["reproduced"]), ""
    if row["basis"].endswith("seeds"):
        value += f"\nseed {seed}: {number(row['this_seed'])}"
    if row["basis"]:
        interval = f"{number(row['lower'])} to {number(row['upper'])}\n{row['basis']}"
    return [
        f"{row['claim']}\n{row['measure']}",
        row["published"].replace("-", "\N{MINUS SIGN}"),
        value,
        interval,
        row["method"],
        f"{row['tolerance']}\n{row['reason']}",
        row["verdict"],
    ]


def training(gaps: xr.Dataset, methods: Mapping[str, str | None]) -> Table:
    header = ["Fits", "Count", "Gap of the means", "Gap of the widths", "Score", "In closed form"]
    rows = [
        [
            str(name),
            str(row.fit_count),
            f"{row.mean_gap:.2f}%",
            f"{row.width_gap:.1f}%",
            f"{row.score:.4f}",
            f"{row.optimum_score:.4f}",
        ]
        for name, row in gaps.to_dataframe().iterrows()
        if methods[row.experiment] == "Flipout"
    ]
    return Table("training", "How far Flipout lands from the optimum", "lrrrrr", header, rows)


def costs(by_rule: pd.DataFrame) -> Table:
    header = ["Rule", "Jobs", "Wall time, summed (s)", "Core-seconds", "Peak memory (MB)"]
    rows = [
        [str(rule), *(number(value, ",.0f") for value in row)] for rule, row in by_rule.iterrows()
    ]
    return Table("costs", "What each rule cost", "lrrrr", header, rows)
