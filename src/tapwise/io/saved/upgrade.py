"""Bringing a result from an earlier release to today's layout, by adding what it lacks.

Nothing that the file holds is changed. docs/upgrading.md tells users what cannot be added.
"""

import numpy as np
import xarray as xr

from tapwise.core.findings import FindingType, Severity, as_json
from tapwise.core.results.layout import require
from tapwise.core.results.posterior_dataset import with_defaults, with_descriptions
from tapwise.core.results.stored_form import FORMAT_VERSION
from tapwise.lti.result.covariance import covariance_of
from tapwise.ltv.engines.spline.law import tuned_shares
from tapwise.ltv.engines.spline.stored import spline_variables
from tapwise.ltv.law.estimate import with_law

UNCLASSIFIED = FindingType(
    "unclassified",
    "warning",
    "{text}",
    meaning="A warning or a note in a file from before format 5, which has no codes.",
)


def upgrade(dataset: xr.Dataset) -> xr.Dataset:
    if dataset.attrs.get("format_version", FORMAT_VERSION) >= FORMAT_VERSION:
        return dataset
    try:
        dataset = _with_findings(dataset.copy())
        if dataset.attrs["kind"] in ("fit", "track"):
            dataset = with_defaults(dataset)
            dataset = _fit(dataset) if dataset.attrs["kind"] == "fit" else _track(dataset)
    except (AttributeError, LookupError, TypeError) as error:
        require(False, f"a part of it is missing or garbled ({error})")
    return dataset


def _with_findings(dataset: xr.Dataset) -> xr.Dataset:
    """Format 5 added the codes. Before then, a failed check makes every warning a failure."""
    if "output" in dataset.dims and dataset.attrs["format_version"] == 1:
        dataset["passed_checks"] = "output", np.ones(dataset.sizes["output"], np.int8)
    if dataset.attrs["format_version"] >= 5 or "findings" in dataset.attrs:
        return dataset
    worst: Severity = "warning" if np.all(dataset.get("passed_checks", True)) else "failure"
    severities: dict[str, Severity] = {"warnings": worst, "notes": "note"}
    findings = [
        UNCLASSIFIED._replace(severity=severity)(text=text)
        for name, severity in severities.items()
        for text in dataset.attrs.get(name, "").splitlines()
    ]
    return dataset.assign_attrs(findings=as_json(findings))


def _fit(dataset: xr.Dataset) -> xr.Dataset:
    """Format 2 added the gain. Responses were finite before then."""
    if dataset.attrs["format_version"] == 1:
        std = covariance_of(dataset).step_std(dataset.sizes["input"])[..., -1]
        dataset["gain"] = ("output", "input"), dataset.h_mean.values.sum(2)
        dataset["gain_std"] = ("output", "input"), std
    return with_descriptions(dataset)


def _track(dataset: xr.Dataset) -> xr.Dataset:
    """Format 3 added the law, 6 the spline's paths, and 9 the engine's name."""
    if "knot_taps_0" in dataset:
        return with_law(dataset.assign_attrs(engine="subband"))
    outputs, taps = range(dataset.sizes["output"]), dataset.sizes["input"] * dataset.sizes["lag"]
    dataset = with_law(dataset, [tuned_shares(dataset.isel(output=k)) for k in outputs])
    if dataset.attrs["format_version"] < 6:
        each_tap_a_path = {"mixing": np.eye(taps + 1, taps), "shifts": np.zeros(taps)}
        for output in outputs:
            dataset = dataset.assign(spline_variables(each_tap_a_path, output))
    level_stds = [np.linalg.norm(dataset[f"level_loadings_{output}"]) for output in outputs]
    dataset["output_level_std"] = "output", level_stds
    return with_descriptions(dataset).assign_attrs(engine="spline")
