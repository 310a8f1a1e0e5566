"""The declaration and the settings of experiment 5."""

from typing import Annotated, Literal, Self

from pydantic import Field, PositiveFloat, model_validator

from tapwise.paper.shared.experiment import Experiment
from tapwise.paper.shared.settings import Range, Section, Several, require


class AntReal(Section):
    folder: str | None
    source: Annotated[str, Field(pattern="^https?://")]
    timeout: PositiveFloat
    cache: str | None
    files: str | None
    coordinates: str | None
    reference: str | None
    units: Literal["metres", "degrees"] | None
    channel: str | None
    samples: Several
    most_windows: Annotated[int, Field(ge=32)]
    taps: Several
    kept_lags: Several
    band: Range
    velocity_range: Range
    velocity_points: Several

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        own = [self.files, self.coordinates, self.reference]
        require(all(own) or not any(own), "your own stations need files, coordinates and reference")
        require(not (self.files and self.folder), "folder is for Wellington's files; leave it out")
        require(self.taps < self.samples, "taps must be below samples")
        require(self.kept_lags <= self.taps // 2, "kept_lags must be at most half of taps")
        return self


EXPERIMENT = Experiment(
    title="Experiment 5 (ours): MIR and CCF on real seismic noise",
    settings=AntReal,
    is_default=False,
)
