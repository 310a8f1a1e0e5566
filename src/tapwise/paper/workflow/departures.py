"""Where a run's settings depart from the paper's, so that its verdicts do not test the paper."""

from collections.abc import Mapping
from typing import Any

from tapwise.paper.workflow.config import EXPERIMENTS

SERIES_KEYS = ("signal", "axis", "index")


def changed_sections(config: Mapping[str, Any], defaults: Mapping[str, Any]) -> list[str]:
    ours, papers = _watched(config), _watched(defaults)
    return [name for name in ours if _as_problem(ours[name]) != _as_problem(papers[name])]


def _watched(config: Mapping[str, Any]) -> dict[str, Any]:
    """By section, the settings that bear on the paper's claims."""
    by_experiment = {name: each.papers_settings(config) for name, each in EXPERIMENTS.items()}
    return {"data": {key: config["data"][key] for key in SERIES_KEYS}, **by_experiment}


def _as_problem(setting: Any) -> Any:
    """Without what only says how the optimum is reached: in which batches, or in closed form."""
    if isinstance(setting, Mapping):
        return {key: _as_problem(each) for key, each in setting.items() if "batch_size" not in key}
    return "flipout" if setting == "meanfield" else setting
