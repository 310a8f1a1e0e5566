"""Whether a folder holds results of a full-size run, which the small config would replace."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from tapwise.errors import TapwiseError
from tapwise.io.saved import netcdf
from tapwise.paper.experiments import NAMES
from tapwise.paper.workflow.config_files import layered

FOLDERS = ("data", *NAMES)


def first_full_result(
    results: Path, defaults: Mapping[str, Any], small: Mapping[str, Any]
) -> Path | None:
    """One that was made with a default setting which the `small` config does not have."""
    full_only = set(_settings(defaults)) - set(_settings(layered(defaults, small)))
    for path in (file for name in FOLDERS for file in sorted((results / name).rglob("*.nc"))):
        try:
            stored = json.loads(netcdf.read(path).attrs.get("settings", "{}"))
        except TapwiseError:
            continue
        if full_only.intersection(_settings(stored)):
            return path
    return None


def _settings(section: Mapping[str, Any]) -> Iterator[tuple[str, object]]:
    for key, value in section.items():
        if isinstance(value, Mapping):
            yield from _settings(value)
        elif isinstance(value, int | float | str):
            yield key.rpartition("_")[2], value  # a rule may call gp_replicates just replicates
