"""One self-contained page from a results folder, and its tables and numbers as LaTeX."""

import base64
import json
from collections.abc import Iterable, Mapping, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import pandas as pd
import xarray as xr

from tapwise.io.saved.netcdf import read
from tapwise.paper.report import headlines, latex
from tapwise.paper.report.headlines import Headline
from tapwise.paper.shared.claims import METHODS, NOT_CLAIMED
from tapwise.paper.shared.tables import Table, number
from tapwise.paper.workflow.costs import rule_costs

Results = Mapping[str, Mapping[str, xr.Dataset]]  # by experiment, and by the file's name


class Run(NamedTuple):
    """`changed` names the config sections that differ from the paper's settings."""

    seed: int
    titles: Mapping[str, str]
    figures: Mapping[str, Any]
    solvers: Mapping[str, str | None]
    changed: Sequence[str]
    revision: Mapping[str, Any] | None


def render(template: str, folder: Path, results: Results, run: Run) -> tuple[str, dict[str, str]]:
    """The page, and the text of each LaTeX file by its name."""
    claims = pd.read_csv(folder / "claims.csv", dtype={"published": str})
    summaries = {name: files["summary"] for name, files in results.items()}
    methods = {name: solver and METHODS[solver] for name, solver in run.solvers.items()}
    latex_files = {"numbers.tex": latex.macros(claims)}

    def also_as_latex(table: Table) -> Table:
        """The template calls this for each table that it shows, so that none is left out."""
        latex_files[f"{table.name}.tex"] = latex.table_source(table)
        return table

    def image(name: str) -> str:
        return base64.b64encode((folder / "figures" / f"{name}.png").read_bytes()).decode()

    abstract, further = (
        headlines.of_abstract(claims, summaries),
        headlines.further(claims, summaries),
    )
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    page = environment.from_string(template).render(
        **run._asdict(),
        abstract=findings("abstract", "The abstract's three claims", abstract),
        further=findings("findings", "Further findings", further),
        tally=claims.verdict[claims.published != NOT_CLAIMED].value_counts(),
        claims=[
            claims_of(name, run.titles[name], claims, run.seed)
            for name in claims.experiment.unique()
        ],
        methods=methods,
        training=training(read(folder / "training.nc"), methods),
        sections={
            name: list(import_module(f"tapwise.paper.{name}.report").section(files, methods[name]))
            for name, files in results.items()
        },
        costs=costs(rule_costs(folder).drop(index="write_report", errors="ignore")),
        versions=_versions(folder),
        also_as_latex=also_as_latex,
        image=image,
    )
    return page, latex_files


def _versions(folder: Path) -> dict[str, str]:
    """From a job that used TensorFlow and one that used Numba."""
    versions: dict[str, str] = {}
    for path in [folder / "ltv/fits/amortized.nc", *sorted(folder.glob("ant/shards/*.nc"))[:1]]:
        versions |= json.loads(read(path).attrs["versions"])
    return versions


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
