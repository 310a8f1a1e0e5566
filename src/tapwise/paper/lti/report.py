"""Experiment 1's scores. Its figures are all the paper's, so it has no section of its own."""

from collections.abc import Iterator, Mapping

import xarray as xr

from tapwise.paper.shared.tables import Table


def section(results: Mapping[str, xr.Dataset], method: str | None) -> Iterator[str | Table]:
    yield from ()


def scores(summary: xr.Dataset) -> dict[str, xr.DataArray]:
    error = summary.h_mean - summary.h_true
    return {
        "Tap RMSE": (error**2).mean() ** 0.5,
        "Mean posterior deviation": summary.h_std.mean(),
        "Share of taps within 2 deviations": (abs(error) <= 2 * summary.h_std).mean(),
    }
