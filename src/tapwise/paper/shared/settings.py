"""The pieces from which each experiment describes its section of the config."""

import difflib
from collections.abc import Mapping
from itertools import pairwise
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    PositiveFloat,
    PositiveInt,
    model_validator,
)

ROWS, COLUMNS = 322, 512


def require(condition: bool, message: str) -> None:
    if not condition:
        raise ValueError(message)


def _rising(values: list[Any]) -> list[Any]:
    require(
        all(low < high for low, high in pairwise(values)), "values must rise from first to last"
    )
    return values


Fraction = Annotated[float, Field(gt=0, lt=1)]
Rising = AfterValidator(_rising)
Pair = Field(min_length=2, max_length=2)
Range = Annotated[list[PositiveFloat], Pair, Rising]
Cutoffs = Annotated[list[Fraction], Field(min_length=1), Rising]
Several = Annotated[int, Field(ge=2)]
Solver = Literal["flipout", "meanfield", "exact"]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True)

    @model_validator(mode="before")
    @classmethod
    def _name_unknown_keys(cls, values: Any) -> Any:
        if not isinstance(values, Mapping):
            return values
        for key in values:
            close = difflib.get_close_matches(str(key), cls.model_fields, 1)
            hint = f"did you mean {close[0]!r}?" if close else f"use {', '.join(cls.model_fields)}"
            require(key in cls.model_fields, f"unknown key {key!r}; {hint}")
        # Nested --config values arrive as text.
        return {key: None if value in ("null", "None") else value for key, value in values.items()}


class Training(Section):
    steps: PositiveInt
    batch_size: Several | None
    learning_rate: PositiveFloat
    warmup: Annotated[float, Field(ge=0, lt=1)]


class Model(Section):
    solver: Solver
    weighting: Literal["paper", "elbo"]
    noise: PositiveFloat | Literal["residual", "output_variance"]
    prior_scale: PositiveFloat
    training: Training


class System(Section):
    taps: Annotated[int, Field(ge=2, le=128)]
    width: Fraction
    noise_std: PositiveFloat

    def check_cutoffs(self, cutoffs: list[float]) -> None:
        passes_nyquist = len(cutoffs) % 2 == 1
        require(self.taps % 2 == 1 or not passes_nyquist, "an odd count of cutoffs needs odd taps")


def model_settings(model: Mapping[str, Any], **changes: Any) -> dict[str, Any]:
    """A `model:` section without the keys that its solver ignores, so that they rerun nothing."""
    model = {**model, **changes}
    ignored = {"flipout": [], "meanfield": ["training"], "exact": ["training", "weighting"]}
    return {key: value for key, value in model.items() if key not in ignored[model["solver"]]}


def closed_form(model: Mapping[str, Any]) -> dict[str, Any]:
    """`model`, with Flipout replaced by the optimum that it trains towards."""
    return model_settings(model, solver=model["solver"].replace("flipout", "meanfield"))
