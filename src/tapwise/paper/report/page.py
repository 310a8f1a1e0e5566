"""One self-contained page from a results folder."""

import base64
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from tapwise.io.saved.netcdf import read
from tapwise.paper.report import headlines
from tapwise.paper.shared.claims import METHODS
from tapwise.paper.workflow.costs import rule_costs

EXPERIMENTS = {
    "lti": "Experiment 1: one noisy observation",
    "calibration": "Calibration of the intervals",
    "ant": "Experiment 2: ambient noise",
    "ltv": "Experiment 3: a time-varying response",
    "rician": "Experiment 4 (ours): the law of a random channel",
}


def render(
    template: str,
    results: Path,
    figures: Mapping[str, Any],
    *,
    seed: int,
    changed: Sequence[str],
    solvers: Mapping[str, str],
    revision: Mapping[str, Any] | None,
) -> str:
    """`changed` names the config sections that differ from the paper's settings."""
    summaries = {name: read(results / name / "summary.nc") for name in EXPERIMENTS}
    claims = pd.read_csv(results / "claims.csv", dtype={"published": str})
    versions: dict[str, str] = {}
    shard = sorted((results / "ant/shards").glob("*.nc"))[:1]
    for path in [results / "ltv/fits/amortized.nc", *shard]:
        versions |= json.loads(read(path).attrs["versions"])

    def image(name: str) -> str:
        return base64.b64encode((results / "figures" / f"{name}.png").read_bytes()).decode()

    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters["number"] = _number
    return environment.from_string(template).render(
        experiments=EXPERIMENTS,
        abstract=headlines.of_abstract(claims, summaries),
        further=headlines.further(claims, summaries),
        methods={experiment: METHODS[solver] for experiment, solver in solvers.items()},
        training=read(results / "training.nc").to_dataframe(),
        revision=revision,
        claims=claims.fillna({"basis": ""}).to_dict("records"),
        figures=figures,
        image=image,
        replicates=read(results / "ltv/replicates.nc"),
        costs=rule_costs(results).drop(index="write_report", errors="ignore"),
        versions=versions,
        seed=seed,
        changed=changed,
        **summaries,
    )


def _number(value: Any, form: str = ".3g") -> str:
    return "–" if pd.isna(float(value)) else format(float(value), form)
