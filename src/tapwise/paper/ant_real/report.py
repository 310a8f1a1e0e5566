"""Experiment 5's section of the report, and its scores."""

from collections.abc import Iterator, Mapping

import xarray as xr

from tapwise.paper.ant_real.names import ESTIMATORS
from tapwise.paper.shared.tables import Table


def section(results: Mapping[str, xr.Dataset], method: str | None) -> Iterator[str | Table]:
    summary = results["summary"]
    yield (
        "The paper names real seismic data as future work. This applies its estimators and its "
        f"metric to every pair of the {summary.attrs['stations']} stations of "
        f"{summary.attrs['data']}, with a reference curve in place of the truth. MIR is in closed "
        "form. Preprocessing scales each window, and flattens the mean spectrum. Each ± is a 95% "
        "interval that allows for pairs sharing stations and windows. This experiment's settings "
        "are those stored in its own files."
    )
    counts = summary.windows.values[[0, 2, -1]]
    header = ["Estimator", *(f"Target-curve error\n{count} windows" for count in counts)]
    rows = []
    for estimator, name in ESTIMATORS.items():
        found = summary.sel(estimator=estimator, windows=counts)
        errors = zip(found.target_error.values, found.target_error_margin.values, strict=True)
        velocity = f"{found.velocity_error:.1f} ± {found.velocity_error_margin:.1f}%"
        rows.append([name, *(f"{error:.3f} ± {half:.3f}" for error, half in errors), velocity])
    yield Table("ant_real", "Errors on real noise", "lrrrr", [*header, "Velocity\nerror"], rows)


def scores(summary: xr.Dataset) -> dict[str, xr.DataArray]:
    return {
        "Target-curve error, all windows": summary.target_error.isel(windows=-1),
        "Velocity error (%)": summary.velocity_error,
    }
