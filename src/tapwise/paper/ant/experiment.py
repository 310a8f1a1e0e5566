"""The declaration and the settings of experiment 2."""

from typing import Annotated, Any, Self

from pydantic import (
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    model_validator,
)

from tapwise.paper.shared.experiment import Experiment
from tapwise.paper.shared.settings import (
    Model,
    Pair,
    Range,
    Rising,
    Section,
    Several,
    model_settings,
    require,
)


class NoiseField(Section):
    sample_rate: PositiveFloat
    samples: PositiveInt
    buffer: PositiveInt
    distance: PositiveFloat
    noise_std: NonNegativeFloat
    pulses: PositiveInt
    pulse_length: Several
    amplitude: PositiveFloat
    frequency_range: Range
    decay_range: Range
    radius_range: Range
    start_range: Annotated[list[NonNegativeInt], Pair, Rising]
    velocity_anchors: Annotated[
        list[Annotated[list[PositiveFloat], Pair]], Field(min_length=3, max_length=3)
    ]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        require(self.samples <= self.buffer, "samples must not exceed buffer")
        require(self.frequency_range[1] <= self.sample_rate / 2, "frequency_range passes Nyquist")
        distinct = len({frequency for frequency, _ in self.velocity_anchors}) == 3
        require(distinct, "velocity_anchors need three different frequencies")
        return self


class Ant(Section):
    pairs: PositiveInt
    step: Several
    shard: PositiveInt
    shown_pairs: PositiveInt
    field: NoiseField
    taps: Several
    kept_lags: Several
    model: Model
    one_bit_batch_size: Several | None
    band: Range
    velocity_range: Range
    velocity_points: Several
    draws: Several

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        require(self.pairs % self.step == 0, "pairs must be a multiple of step")
        require(self.shard % self.step == 0, "shard must be a multiple of step")
        require(
            self.shown_pairs % self.step == 0 and self.shown_pairs <= self.pairs,
            "shown_pairs must be a multiple of step, and at most pairs",
        )
        require(self.taps < self.field.samples, "taps must be below field.samples")
        require(self.kept_lags <= self.taps // 2, "kept_lags must be at most half of taps")
        require(self.band[1] <= self.field.sample_rate / 2, "band passes the Nyquist frequency")
        bins = (self.band[1] - self.band[0]) * self.kept_lags / self.field.sample_rate
        require(bins >= 4, "band holds under four frequencies; widen it or raise kept_lags")
        return self

    @property
    def pair_counts(self) -> list[int]:
        return list(range(self.step, self.pairs + 1, self.step))

    @property
    def first_shard(self) -> int:
        return self.shard_ending(1)

    def shard_ending(self, pairs: int) -> int:
        """The pair count at which the shard that holds `pairs` ends."""
        return min(-(-pairs // self.shard) * self.shard, self.pairs)

    def mir_model(self, quantization: str) -> dict[str, Any]:
        model = self.model.model_dump()
        if quantization == "one_bit":
            model["training"]["batch_size"] = self.one_bit_batch_size
        return model_settings(model)


EXPERIMENT = Experiment(
    title="Experiment 2: ambient noise",
    settings=Ant,
    results=("summary", "repeats"),
    solver=lambda config: config["ant"]["model"]["solver"],
    papers_settings=lambda config: config["ant"],
)
