"""Adding up the stored sums of a survey's days."""

from collections.abc import Iterable

import xarray as xr

from tapwise.core.findings import findings_of, with_findings
from tapwise.errors import TapwiseError
from tapwise.io.saved.upgrade import upgrade

SUMMED = ("auto", "cross", "skew", "ccf", "count", "windows", "power", "tonal")


def add_sums(parts: Iterable[xr.Dataset]) -> xr.Dataset:
    """The total of several days, which may have different stations."""
    remaining = map(_with_directions, parts)
    total = next(remaining)
    for part in remaining:
        if part.attrs["plan"] != total.attrs["plan"]:
            raise TapwiseError(
                "These days were summed with different settings. Compute them again."
            )
        both = xr.align(total.position, part.position, join="inner")
        if (moved := (both[0] != both[1]).any("axis")).any():
            raise TapwiseError(
                f"{moved.idxmax().item()} has different positions on different days. "
                "List it in StationXML, with an epoch for each."
            )
        left, right = xr.align(total[list(SUMMED)], part[list(SUMMED)], join="outer", fill_value=0)
        labels = total.drop_vars(SUMMED).combine_first(part.drop_vars(SUMMED))
        added = labels.assign((left + right).data_vars).assign_attrs(total.attrs)
        total = with_findings(added, findings_of(total) + findings_of(part))
    return total


def _with_directions(sums: xr.Dataset) -> xr.Dataset:
    if "skew" not in sums:
        raise TapwiseError(
            "These daily sums are older than format 4, and lack the noise's direction. "
            "Compute them again."
        )
    return upgrade(sums)
