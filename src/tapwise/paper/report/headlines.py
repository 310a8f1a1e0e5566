"""The few results that the report opens with. Verdicts and numbers are the run's own."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from tapwise.paper.ant import claims as ant
from tapwise.paper.ant.names import PRECISION
from tapwise.paper.calibration.claims import CONTRACTION
from tapwise.paper.lti import claims as lti
from tapwise.paper.ltv import claims as ltv
from tapwise.paper.shared.claims import IN_WORDS, NOT_CLAIMED

WORST_FIRST = ("does not hold", "not run", "inconclusive", "holds")


class Headline(NamedTuple):
    claim: str
    verdict: str
    evidence: str


def of_abstract(claims: pd.DataFrame, summaries: Mapping[str, xr.Dataset]) -> list[Headline]:
    """The abstract's three claims, in its order."""
    rows = claims.set_index("claim")
    return [_single_pair(rows), _error_floor(rows), _tracking(rows, summaries["ltv"])]


def further(claims: pd.DataFrame, summaries: Mapping[str, xr.Dataset]) -> list[Headline]:
    rows = claims.set_index("claim")
    numbers = claims[~claims.published.isin([IN_WORDS, NOT_CLAIMED])]
    is_lead = numbers.claim.isin([ant.PUBLISHED_LEAD.format(name) for name in PRECISION.values()])
    return [
        _published_numbers(numbers[~is_lead]),
        _published_leads(numbers[is_lead]),
        _contraction(rows.loc[CONTRACTION], summaries["calibration"]),
        _both_directions(rows),
        _velocity(rows),
    ]


def _single_pair(rows: pd.DataFrame) -> Headline:
    close, outside, denoised = (rows.loc[claim] for claim in (lti.CLOSE, lti.HELD, lti.DENOISES))
    return Headline(
        "A single noisy pair reveals a time-invariant system",
        _worst(rows.verdict[list(lti.RECOVERY)]),
        f"By {close.method}, the taps’ error is {close.reproduced:.0%} of their size, and "
        f"{1 - outside.reproduced:.0%} of them lie within two standard deviations. The output "
        f"keeps {denoised.reproduced:.0%} of its additive noise.",
    )


def _error_floor(rows: pd.DataFrame) -> Headline:
    full, one_bit = (rows.loc[ant.LOWER_FLOOR.format(name)] for name in PRECISION.values())
    mean = rows.loc[ant.LOWER_MEAN_ERROR.format(PRECISION["none"])]
    advice = "" if _is_over_seeds(full) else f" This is one seed; {ant.HOW_TO_REPEAT}."
    return Headline(
        "The Bayesian response (MIR) has a lower error floor than stacked correlations (CCF)",
        _worst([full.verdict, one_bit.verdict]),
        f"MIR’s lowest error minus CCF’s is {_with_interval(full)}, and at 1 bit "
        f"{_with_interval(one_bit)}. Over the whole sweep the difference is "
        f"{_with_interval(mean)}. These are by {full.method}; the intervals rest on "
        f"{'the ' if _is_over_seeds(full) else ''}{full.basis}.{advice}",
    )


def _tracking(rows: pd.DataFrame, summary: xr.Dataset) -> Headline:
    row, ours, gp = (rows.loc[name] for name in (ltv.TRACKS, ltv.OURS["amortized"], ltv.OURS["gp"]))
    evidence = f"The paper’s network has not been trained in this run; {ltv.HOW_TO_TRAIN}."
    if "paper" in summary.estimator:
        paper = summary.sel(estimator="paper")
        evidence = (
            f"The paper’s network ({paper.variant.item()}) has a tap RMSE of {paper.rmse:.3f}, "
            f"which is {row.reproduced:.2f} of one static filter’s, and it follows "
            f"{paper.followed:.0%} of the true variation."
        )
    return Headline(
        "A Gaussian-process prior tracks a continuously varying response",
        row.verdict,
        f"{evidence} Our own network has {ours.reproduced:.2f} of a static filter’s error, and our "
        f"global GP {gp.reproduced:.2f}. They do not count towards this verdict.",
    )


def _published_numbers(numbers: pd.DataFrame) -> Headline:
    verdicts = numbers.verdict.tolist()
    held, left_out = verdicts.count("holds"), verdicts.count("not run")
    methods = ", ".join(f"{n} by {name}" for name, n in numbers.method.value_counts().items())
    evidence = f"{held} of {len(verdicts)} are within their tolerance"
    evidence += f"; these settings leave out {left_out}." if left_out else "."
    return Headline(
        "The published numbers reproduce",
        _worst(verdicts).replace("not run", "inconclusive"),
        f"{evidence} We computed {methods}. The ambient-noise errors are published for one seed, "
        "and seeds differ by more than MIR’s published lead. So they show that our errors have the "
        "right size, and not which method is better.",
    )


def _published_leads(leads: pd.DataFrame) -> Headline:
    counts = leads.verdict.value_counts()
    tally = ", ".join(f"“{name}” {counts[name]}" for name in WORST_FIRST[::-1] if name in counts)
    return Headline(
        "The published leads of MIR over CCF reproduce",
        _worst(leads.verdict).replace("not run", "inconclusive"),
        f"Verdicts on the {len(leads)} differences: {tally}. Each holds only if ours is near it, "
        "and is a lead beyond our sampling error.",
    )


def _contraction(row: Any, calibration: xr.Dataset) -> Headline:
    width = calibration.width.isel(level=0, pairs=[0, -1])
    paper, exact = (width.sel(estimator=name).values for name in ("paper", "exact"))
    return Headline(
        "More pairs contract the intervals substantially",
        row.verdict,
        f"From {int(width.pairs[0])} to {int(width.pairs[1])} pairs, the "
        f"{float(width.level):.0%} width by {row.method} goes from {paper[0]:.3f} to "
        f"{paper[1]:.3f}. That of the exact posterior goes from {exact[0]:.3f} to {exact[1]:.3f}.",
    )


def _both_directions(rows: pd.DataFrame) -> Headline:
    full, one_bit = (rows.loc[ant.LEAD_REMAINS.format(name)] for name in PRECISION.values())
    return Headline(
        "MIR’s lead remains when CCF also uses both directions (our own check)",
        _worst([full.verdict, one_bit.verdict]),
        f"The difference of the mean errors is then {_with_interval(full)}, and at 1 bit "
        f"{_with_interval(one_bit)}.",
    )


def _velocity(rows: pd.DataFrame) -> Headline:
    row, minimum = rows.loc[ant.BETTER_VELOCITY], rows.loc[ant.MAP_IDENTIFIES]
    return Headline(
        ant.BETTER_VELOCITY,
        row.verdict,
        f"Under our smooth fit, MIR’s error minus CCF’s is {_with_interval(row)} percentage "
        f"points. The minimum of the paper’s misfit map is {minimum.reproduced:.0f}% off.",
    )


def _worst(verdicts: Iterable[str]) -> str:
    return min(verdicts, key=WORST_FIRST.index)


def _is_over_seeds(row: Any) -> bool:
    return str(row.basis).endswith("seeds")


def _with_interval(row: Any) -> str:
    interval = "" if np.isnan(row.lower) else f" ({row.lower:+.3f} to {row.upper:+.3f})"
    return f"{row.reproduced:+.3f}{interval}".replace("-", "\N{MINUS SIGN}")
