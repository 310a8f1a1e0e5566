"""Experiment 3's section of the report, and its scores."""

from collections.abc import Iterator, Mapping

import xarray as xr

from tapwise.paper.shared.tables import Table, number


def section(results: Mapping[str, xr.Dataset], method: str | None) -> Iterator[str | Table]:
    summary, replicates = results["summary"], results["replicates"]
    header = ["Estimator", "Posterior, objective", "Tap RMSE", "Variation\nfollowed"]
    header += ["Bands hold\nthe truth", "Residual\nover noise"]
    rows = [
        [
            str(estimator),
            found.variant.item(),
            number(found.rmse, ".4f"),
            number(found.followed, "z.0%"),
            number(found.coverage, ".0%"),
            number(found.residual_rms / found.noise_std, ".2f"),
        ]
        for estimator in summary.estimator.values
        for found in [summary.sel(estimator=estimator)]
    ]
    yield Table("ltv", "Errors of each estimator", "llrrrr", header, rows)
    yield (
        "A residual far below the noise means that the estimator has fitted the noise. Over "
        f"{replicates.sizes['replicate']} noise draws the global GP has a mean RMSE of "
        f"{replicates.rmse.mean():.4f}, and its bands hold {replicates.coverage.mean():.1%} of the "
        "true values."
    )


def scores(summary: xr.Dataset) -> dict[str, xr.DataArray]:
    return {
        "Tap RMSE": summary.rmse,
        "Variation followed": summary.followed,
        "Coverage of 95% bands": summary.coverage,
    }
