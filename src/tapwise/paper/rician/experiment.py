"""The declaration and the settings of experiment 4."""

from typing import Annotated, Self

from pydantic import (
    Field,
    PositiveFloat,
    PositiveInt,
    model_validator,
)

from tapwise.paper.shared.experiment import Experiment
from tapwise.paper.shared.settings import Fraction, Section, require


class Rician(Section):
    samples: Annotated[int, Field(ge=1000)]
    mean: Annotated[list[float], Field(min_length=1, max_length=64)]
    spreads: list[PositiveFloat]
    correlation: Annotated[float, Field(gt=-1, lt=1)]
    pole: Annotated[float, Field(ge=0, lt=1)]
    noise_std: PositiveFloat
    burst: PositiveInt
    quiet: Fraction

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        require(len(self.spreads) == len(self.mean), "spreads must be as many as mean's taps")
        require(10 * self.burst <= self.samples, "burst must be at most a tenth of samples")
        return self


EXPERIMENT = Experiment(title="Experiment 4 (ours): the law of a random channel", settings=Rician)
