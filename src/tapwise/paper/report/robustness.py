"""Scores and paired differences over seeds, with Student-t intervals."""

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from tapwise.paper.ant.claims import claims as ant_claims
from tapwise.paper.ltv.claims import claims as ltv_claims

ANT_MEASURES = ("target_error", "velocity_error", "velocity_coverage", "limit_coverage")
ANT_CONTRASTS = (("mir", "ccf"), ("mir", "ccf_symmetric"), ("exact", "mir"))
LTV_CONTRASTS = (("amortized", "static"), ("gp", "amortized"), ("gp", "static"), ("gp", "rls"))


def scores(ant: xr.Dataset, ltv: xr.Dataset) -> dict[str, float]:
    """One seed's scores, and the measure of each claim that depends on the seed.

    Scores of ambient noise are means over the sweep, unless named.
    """
    found = {}

    def add(measure: str, values: xr.DataArray, contrasts: tuple[tuple[str, str], ...]) -> None:
        by_estimator = values.to_series().dropna()
        found.update(
            {f"{measure}: {estimator}": value for estimator, value in by_estimator.items()}
        )
        found.update(
            {f"{measure}: {a} - {b}": by_estimator[a] - by_estimator[b] for a, b in contrasts}
        )

    for quantization in ant.quantization.values:
        sweep = ant.sel(quantization=quantization)
        for measure in ANT_MEASURES:
            contrasts = ANT_CONTRASTS if measure.endswith("error") else ()
            add(f"ant {quantization} {measure}", sweep[measure].mean("pairs"), contrasts)
        first = sweep.velocity_error.isel(pairs=0)
        add(f"ant {quantization} velocity_error at {int(first.pairs)} pairs", first, ())
    add("ltv rmse", ltv.rmse, LTV_CONTRASTS)
    add("ltv coverage", ltv.coverage, ())
    add("ltv followed", ltv.followed, ())
    for claim in (*ant_claims(ant), *ltv_claims(ltv)):
        if (claim.is_one_seed or not claim.is_number) and np.isfinite(float(claim.value)):
            found[claim.key] = float(claim.value)
    return found


def over_seeds(by_seed: dict[int, dict[str, float]]) -> xr.Dataset:
    """Each score's values, mean, 95% interval of the mean, and range."""
    names = list(next(iter(by_seed.values())))
    values = np.array([[scores[name] for name in names] for scores in by_seed.values()])
    mean, count = values.mean(0), len(values)
    margin = stdtrit(count - 1, 0.975) * values.std(0, ddof=1) / np.sqrt(count)
    columns = {"mean": mean, "lower": mean - margin, "upper": mean + margin}
    columns |= {"smallest": values.min(0), "largest": values.max(0)}
    units = {"units": "% for errors of velocity, otherwise 1"}
    return xr.Dataset(
        {name: ("score", column, units) for name, column in columns.items()}
        | {"value": (("seed", "score"), values, units)},
        coords={"score": names, "seed": list(by_seed)},
    )
