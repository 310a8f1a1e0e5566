"""The calibration study's section of the report, and its scores."""

from collections.abc import Iterator, Mapping
from itertools import product

import xarray as xr

from tapwise.paper.shared.tables import Table


def section(results: Mapping[str, xr.Dataset], method: str | None) -> Iterator[str | Table]:
    summary, header, rows = results["summary"], ["Estimator", "Method", "Replicates", "Pairs"], []
    for level in summary.level.values:
        header += [f"{level:.0%} coverage", "Width"]
    for estimator, pairs in product(summary.estimator.values, summary.pairs.values):
        found = summary.sel(estimator=estimator, pairs=pairs)
        how = method if estimator == "paper" else "closed form"
        row = [str(estimator), str(how), f"{found.replicates:,.0f}", str(pairs)]
        for coverage, width in zip(found.coverage.values, found.width.values, strict=True):
            row += [f"{coverage:.1%}", f"{width:.4f}"]
        rows.append(row)
    align = "ll".ljust(len(header), "r")
    yield Table("calibration", "Coverage and mean width of the intervals", align, header, rows)


def scores(summary: xr.Dataset) -> dict[str, xr.DataArray]:
    return {"Coverage": summary.coverage, "Mean width": summary.width}
