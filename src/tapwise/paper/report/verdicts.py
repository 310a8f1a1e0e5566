"""The claims table: each claim's value, its 95% interval, its method and a verdict."""

from collections.abc import Iterator, Mapping
from importlib import import_module
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from tapwise.paper.shared.claims import METHODS, Claim
from tapwise.paper.shared.repeats import margin

FROM_SEEDS = "the paper ran one seed, and 95% of single seeds lie this near our mean"


class Estimate(NamedTuple):
    """A measure with its 95% interval. `seeds` is 0 if it is from this run alone."""

    value: float
    half_width: float
    basis: str
    seeds: int = 0

    @property
    def lower(self) -> float:
        return self.value - self.half_width

    @property
    def upper(self) -> float:
        return self.value + self.half_width


def judge(
    results: Mapping[str, Mapping[str, xr.Dataset]],
    robustness: xr.Dataset | None,
    solvers: Mapping[str, str | None],
) -> pd.DataFrame:
    """For each experiment that has a claims.py, from its `summary` and any `repeats`."""
    tables = [
        judge_experiment(name, files["summary"], files.get("repeats"), robustness, solvers[name])
        for name, files in results.items()
        if find_spec(f"tapwise.paper.{name}.claims")
    ]
    return pd.concat(tables, ignore_index=True)


def judge_experiment(
    name: str,
    summary: xr.Dataset,
    repeats: xr.Dataset | None,
    robustness: xr.Dataset | None,
    solver: str | None,
) -> pd.DataFrame:
    """Where `robustness` has a measure, its mean over the seeds replaces this run's value."""
    rows = []
    for claim, own in _within_run(import_module(f"tapwise.paper.{name}.claims"), summary, repeats):
        estimate = _over_seeds(claim, robustness) or own
        method = claim.method.format(solver=solver and METHODS[solver])
        rows.append({"experiment": name, **_row(_tightened(claim, estimate), estimate, method)})
    return pd.DataFrame(rows)


def verdict(claim: Claim, estimate: Estimate) -> str:
    if np.isnan(estimate.value):
        return "not run"
    if not claim.is_number:
        return _is_below(estimate, claim.limit)
    # The tolerance is itself the allowance for both runs' sampling error.
    if abs(estimate.value - float(claim.published)) > claim.limit:
        return "does not hold"
    # A tolerance that is wider than a lead would pass the opposite lead too.
    return _is_below(estimate, 0) if claim.is_lead else "holds"


def _is_below(estimate: Estimate, limit: float) -> str:
    if estimate.upper < limit:
        return "holds"
    return "does not hold" if estimate.lower >= limit else "inconclusive"


def _tightened(claim: Claim, estimate: Estimate) -> Claim:
    """The claim, with the tolerance that the seeds' own scatter gives if that is narrower.

    One further seed lies within t·s·√(1 + 1/n) of the mean of n, whose own interval is t·s/√n.
    """
    if not (claim.is_one_seed and estimate.seeds):
        return claim
    limit = round(estimate.half_width * (estimate.seeds + 1) ** 0.5, 3)
    return claim._replace(limit=limit, reason=FROM_SEEDS) if limit < claim.limit else claim


def _within_run(
    module: Any, summary: xr.Dataset, repeats: xr.Dataset | None
) -> Iterator[tuple[Claim, Estimate]]:
    """Each claim of a claims.py, with the interval from the `repeats`, or else its own."""
    claims = list(module.claims(summary))
    intervals = [claim.interval for claim in claims]
    if repeats is not None:
        if hasattr(module, "repeats_for"):
            repeats = module.repeats_for(summary, repeats)
        basis = repeats.attrs["basis"]
        intervals = [(margin(claim.value, repeats), basis) for claim in module.claims(repeats)]
    for claim, (half_width, basis) in zip(claims, intervals, strict=True):
        value = float(claim.value)
        yield claim, Estimate(value, half_width, "" if np.isnan(value) else basis)


def _over_seeds(claim: Claim, robustness: xr.Dataset | None) -> Estimate | None:
    if robustness is None or claim.key not in robustness.score:
        return None
    score, seeds = robustness.sel(score=claim.key), len(robustness.seed)
    mean = float(score["mean"])
    return Estimate(mean, float(score.upper) - mean, f"mean of {seeds} further seeds", seeds)


def _row(claim: Claim, estimate: Estimate, method: str) -> dict[str, Any]:
    least, most = claim.span
    tolerance = f"{'within' if claim.is_number else 'below'} {claim.limit:g}"
    return {
        "claim": claim.text,
        "measure": claim.measure,
        "published": f"{claim.published:g}" if claim.is_number else claim.published,
        "reproduced": estimate.value,
        "tolerance": f"{tolerance}, and below 0" if claim.is_lead else tolerance,
        "reason": claim.reason,
        "verdict": verdict(claim, estimate),
        "lower": np.clip(estimate.lower, min(least, estimate.value), None),
        "upper": np.clip(estimate.upper, None, most),
        "basis": estimate.basis,
        "method": method,
        "this_seed": float(claim.value),
        "macro": claim.macro and f"tapwise{claim.macro}",
    }
