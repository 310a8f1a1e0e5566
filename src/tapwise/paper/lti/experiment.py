"""The declaration and the settings of experiment 1."""

from typing import Any, Literal, Self

from pydantic import (
    PositiveFloat,
    model_validator,
)

from tapwise.paper.shared.experiment import Config, Experiment
from tapwise.paper.shared.settings import Cutoffs, Model, Section, Several, System


class FixedSystem(System):
    cutoffs: Cutoffs

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.check_cutoffs(self.cutoffs)
        return self


class FixedModel(Model):
    noise: PositiveFloat | Literal["system", "residual", "output_variance"]  # type: ignore[assignment]


class Lti(Section):
    system: FixedSystem
    model: FixedModel
    draws: Several


def model_of(config: Config) -> dict[str, Any]:
    """`lti.model`, with the system's own noise level where it asks for that."""
    model, noise_std = config["lti"]["model"], config["lti"]["system"]["noise_std"]
    return {**model, "noise": noise_std if model["noise"] == "system" else model["noise"]}


EXPERIMENT = Experiment(
    title="Experiment 1: one noisy observation",
    settings=Lti,
    reads=("data",),
    results=("summary", "repeats"),
    solver=lambda config: config["lti"]["model"]["solver"],
    papers_settings=lambda config: {**config["lti"], "model": model_of(config)},
)
