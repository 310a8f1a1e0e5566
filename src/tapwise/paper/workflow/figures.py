"""The figures that the experiments list in their figures.yaml."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tapwise.paper.workflow.config import EXPERIMENTS
from tapwise.paper.workflow.config_files import settings_in

FOLDERS = Path(__file__).parents[1]


def listed_figures(config: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Each with its `experiment`, and with `{settings.KEY}` filled in among its inputs."""
    figures = {}
    for name, experiment in EXPERIMENTS.items():
        settings = experiment.settings.model_validate(config[name])
        for figure, entry in settings_in(FOLDERS / name / "figures.yaml").items():
            inputs = [f"results/{path.format(settings=settings)}" for path in entry["inputs"]]
            figures[figure] = {**entry, "experiment": name, "inputs": inputs}
    return figures
