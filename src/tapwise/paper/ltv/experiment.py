"""The declaration and the settings of experiment 3."""

from typing import Annotated, Literal, Self

from pydantic import (
    AfterValidator,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    model_validator,
)

from tapwise.paper.shared.experiment import Experiment
from tapwise.paper.shared.settings import ROWS, Cutoffs, Section, System, require

Variant = Literal["printed", "sampled", "unsquared"]
Variants = Annotated[list[Variant], AfterValidator(lambda names: list(dict.fromkeys(names)))]


class MixedSystem(System):
    cutoffs: Annotated[list[Cutoffs], Field(min_length=3, max_length=3)]
    temperature: PositiveFloat

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for cutoffs in self.cutoffs:
            self.check_cutoffs(cutoffs)
        return self


class Network(Section):
    window: Annotated[int, Field(ge=2, le=ROWS)]
    copies: PositiveInt
    filters: PositiveInt
    amplitude: PositiveFloat
    length_scale: PositiveFloat
    jitter: PositiveFloat
    kl_weight: NonNegativeFloat
    steps: PositiveInt
    learning_rate: PositiveFloat
    warmup: Annotated[float, Field(ge=0, lt=1)]


class Amortized(Network):
    posterior: Literal["low_rank", "dense"]
    objective: Literal["noise_weighted", "printed", "sampled", "unsquared"]
    rank: PositiveInt
    prior_learning_rate: PositiveFloat


class Ltv(Section):
    system: MixedSystem
    amortized: Amortized
    paper: Network
    checkpoint_minutes: NonNegativeFloat
    variants: Variants
    forgetting: Annotated[list[Annotated[float, Field(gt=0, le=1)]], Field(min_length=1)]
    gp_replicates: PositiveInt
    shown_window: NonNegativeInt

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        window = self.amortized.window
        require(self.amortized.rank <= window, "amortized.rank must be at most amortized.window")
        require(self.shown_window + window <= ROWS, f"shown_window must be at most {ROWS - window}")
        return self


EXPERIMENT = Experiment(
    title="Experiment 3: a time-varying response",
    settings=Ltv,
    reads=("data",),
    results=("summary", "repeats", "replicates"),
    papers_settings=lambda config: {key: config["ltv"][key] for key in ("system", "paper")},
)
