"""Experiment 4's section of the report, and its scores."""

from collections.abc import Iterator, Mapping

import xarray as xr

from tapwise.paper.shared.tables import Table

MODELS = {"law": "The learned law", "constant_noise": "A fixed response in constant noise"}


def section(results: Mapping[str, xr.Dataset], method: str | None) -> Iterator[str | Table]:
    summary = results["summary"]
    yield (
        "This experiment is not in the paper, and tests none of its claims. It tries the paper's "
        "central idea, a channel h = μ + ε that is random in itself, on a Rician channel with "
        "correlated taps and a bursty input. The learned covariance of ε is "
        f"{summary.covariance_error:.1%} off, in the Frobenius norm."
    )
    rows = [
        [name, *(f"{share:.1%}" for share in summary.coverage.sel(model=model).values)]
        for model, name in MODELS.items()
    ]
    header = ["Model", "Of loud samples", "Of quiet samples"]
    yield Table("rician", "The share of a fresh run that the 95% bands hold", "lrr", header, rows)


def scores(summary: xr.Dataset) -> dict[str, xr.DataArray]:
    return {
        "Coverage of 95% bands": summary.coverage,
        "Relative error of the covariance": summary.covariance_error,
    }
