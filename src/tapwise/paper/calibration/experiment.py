"""The declaration and the settings of the calibration study."""

from typing import Annotated, Any

from pydantic import (
    Field,
    PositiveInt,
)

from tapwise.paper.lti.experiment import model_of
from tapwise.paper.shared.experiment import Config, Experiment
from tapwise.paper.shared.settings import (
    Fraction,
    Rising,
    Section,
    Solver,
    closed_form,
    model_settings,
)


class Calibration(Section):
    solver: Solver
    pairs: Annotated[list[PositiveInt], Field(min_length=1), Rising]
    levels: Annotated[list[Fraction], Field(min_length=1), Rising]
    replicates: PositiveInt
    comparison_replicates: PositiveInt


def estimator_model(config: Config, estimator: str) -> dict[str, Any]:
    """Only the paper's estimator is ever trained. The two that we add are in closed form."""
    solver = "exact" if estimator == "exact" else config["calibration"]["solver"]
    model = model_settings(model_of(config), solver=solver, weighting=estimator)
    return model if estimator == "paper" else closed_form(model)


EXPERIMENT = Experiment(
    title="Calibration of the intervals",
    settings=Calibration,
    reads=("data", "lti"),
    results=("summary", "repeats"),
    solver=lambda config: config["calibration"]["solver"],
    papers_settings=lambda config: config["calibration"],
)
