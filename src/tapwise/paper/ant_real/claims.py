"""Whether the paper's findings carry over to real noise. It claims none of these."""

from collections.abc import Iterator

import xarray as xr

from tapwise.paper.ant_real.names import CONTRASTS, ESTIMATORS
from tapwise.paper.shared.claims import NOT_CLAIMED, SIZE, Claim

LEAD = "any lead counts, beyond the sampling error"


def claims(summary: xr.Dataset) -> Iterator[Claim]:
    basis = f"a jackknife over {summary.attrs['stations']} stations and over time"
    for first, second in CONTRASTS:
        for index, amount in ((0, "few"), (-1, "all")):
            found = summary.sel(contrast=f"{first} - {second}").isel(windows=index)
            yield Claim(
                f"On real noise, {ESTIMATORS[first]} beats {ESTIMATORS[second]} "
                f"with {amount} windows",
                f"difference of the target-curve errors at {int(found.windows)} windows",
                found.target_error_gap,
                0,
                LEAD,
                published=NOT_CLAIMED,
                method="closed form and CCF",
                interval=(float(found.target_error_gap_margin), basis),
                macro=f"Real_{first}_minus_{second}_{amount}".title().replace("_", ""),
            )
    for estimator, name in ESTIMATORS.items():
        found = summary.sel(estimator=estimator)
        yield Claim(
            f"On real noise, {name} recovers the velocity",
            "mean error of our smooth fit against the reference curve, percent",
            found.velocity_error,
            5,
            "a useful phase velocity",
            published=NOT_CLAIMED,
            method="closed form" if estimator.startswith("mir") else "CCF",
            span=SIZE,
            interval=(float(found.velocity_error_margin), basis),
            macro=f"Real_velocity_error_{estimator}".title().replace("_", ""),
        )
