"""Experiment 2's section of the report, and its scores."""

from collections.abc import Iterator, Mapping
from itertools import product

import xarray as xr

from tapwise.paper.ant.names import PRECISION
from tapwise.paper.shared.tables import Table


def section(results: Mapping[str, xr.Dataset], method: str | None) -> Iterator[str | Table]:
    summary, rows = results["summary"], []
    header = ["Estimator", "Signals", "Target-curve error\nmean over the sweep"]
    header += [f"Velocity error\n{pairs:,} pairs" for pairs in summary.pairs.values[[0, -1]]]
    header += ["Bands hold\nthe truth"]
    for quantization, estimator in product(PRECISION, summary.estimator.values):
        found = summary.sel(estimator=estimator, quantization=quantization)
        row = [str(estimator), PRECISION[quantization], f"{found.target_error.mean():.3f}"]
        row += [f"{error:.2f}%" for error in found.velocity_error.values[[0, -1]]]
        rows.append([*row, f"{found.velocity_coverage.mean():.0%}"])
    yield Table("ant", "Errors of each estimator", "llrrrr", header, rows)
    yield (
        f"The same fit is {summary.limit_error:.2f}% off on the simulation's noise-free spectrum, "
        f"and {summary.control_error:.3f}% off on an exact J0. The difference is the simulation's "
        "bias, which no number of pairs removes and the bands do not include."
    )


def scores(summary: xr.Dataset) -> dict[str, xr.DataArray]:
    return {
        "Mean target-curve error": summary.target_error.mean("pairs"),
        "Mean velocity error (%)": summary.velocity_error.mean("pairs"),
    }
