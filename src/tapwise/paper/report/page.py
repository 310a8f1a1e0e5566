"""One self-contained page from a results folder, and its tables and numbers as LaTeX."""

import base64
import json
from collections.abc import Mapping, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import pandas as pd
import xarray as xr

from tapwise.io.saved.netcdf import read
from tapwise.paper.report import headlines, latex, tables
from tapwise.paper.shared.claims import METHODS, NOT_CLAIMED
from tapwise.paper.shared.tables import Table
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
        abstract=tables.findings("abstract", "The abstract's three claims", abstract),
        further=tables.findings("findings", "Further findings", further),
        tally=claims.verdict[claims.published != NOT_CLAIMED].value_counts(),
        claims=[
            tables.claims_of(name, run.titles[name], claims, run.seed)
            for name in claims.experiment.unique()
        ],
        methods=methods,
        training=tables.training(read(folder / "training.nc"), methods),
        sections={
            name: list(import_module(f"tapwise.paper.{name}.report").section(files, methods[name]))
            for name, files in results.items()
        },
        costs=tables.costs(rule_costs(folder).drop(index="write_report", errors="ignore")),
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
