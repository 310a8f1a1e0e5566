"""The runs of the `sweeps:` section: a whole config and a folder for each value and seed."""

import difflib
import json
import re
from collections.abc import Iterator, Mapping
from functools import reduce
from typing import Any, NamedTuple

from tapwise.errors import TapwiseError
from tapwise.paper.workflow.config import EXPERIMENTS, validated
from tapwise.paper.workflow.config_files import layered
from tapwise.paper.workflow.job_names import alias


class Point(NamedTuple):
    value: Any
    folder: str
    config: dict[str, Any]


def sweep_points(config: Mapping[str, Any]) -> dict[str, list[Point]]:
    """For each sweep, every seed of one value after another. A bad setting or value is named."""
    points = {}
    for name, sweep in config["sweeps"].items():
        try:
            points[name] = list(_points(config, f"results/sweeps/{name}", **sweep))
        except TapwiseError as error:
            raise TapwiseError(f"In sweeps.{name}: {error}") from None
    return points


def _points(
    config: Mapping[str, Any], root: str, target: str, setting: str, values: list[Any], seeds: int
) -> Iterator[Point]:
    _require_setting(config, target, setting)
    if setting == "seed" and seeds > 1:
        raise TapwiseError("the values are already seeds. Leave out `seeds`.")
    keys, labels = setting.split("."), set()
    shared = {**config, "sweeps": {}, "records": {}, "stations": {}}
    for given in values:
        change = reduce(lambda inner, key: {key: inner}, reversed(keys), given)
        try:
            changed = validated(layered(shared, change))
        except TapwiseError as error:
            raise TapwiseError(f"{setting} cannot be {given!r}. {error}") from None
        value = reduce(lambda section, key: section[key], keys, changed)
        label = value_label(value)
        if label in labels:
            raise TapwiseError(f"{setting} has the value {label} twice. Give each once.")
        labels.add(label)
        # A folder is named after its value and not its place, so that a new value moves no other.
        folder = f"{root}/{alias(re.sub(r'/|^[.]', ' ', label))}"
        for seed in range(changed["seed"], changed["seed"] + seeds):
            yield Point(value, f"{folder}/seed{seed}", changed | {"seed": seed})


def value_label(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value)


def _require_setting(config: Mapping[str, Any], target: str, setting: str) -> None:
    sections = ("seed", *EXPERIMENTS[target].reads, target)
    known = list(_leaves({name: config[name] for name in sections}))
    if setting not in known:
        close = difflib.get_close_matches(setting, known, 1, cutoff=0.75)
        hint = f"Did you mean {close[0]}?" if close else f"It reads {', '.join(sections)}."
        raise TapwiseError(f"{target} has no setting {setting!r}. {hint}")


def _leaves(section: Mapping[str, Any]) -> Iterator[str]:
    for key, value in section.items():
        if isinstance(value, Mapping):
            yield from (f"{key}.{leaf}" for leaf in _leaves(value))
        else:
            yield key
