"""The shape of config.yaml. Defaults live in that file, apart from those of users' own entries."""

import difflib
from collections.abc import Mapping
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    ValidationError,
    model_validator,
)

from tapwise.errors import TapwiseError

ROWS, COLUMNS = 322, 512


def _require(condition: bool, message: str) -> None:
    if not condition:
        raise ValueError(message)


def _rising(values: list[Any]) -> list[Any]:
    _require(
        all(low < high for low, high in pairwise(values)), "values must rise from first to last"
    )
    return values


def _listed(value: Any) -> list[str]:
    return [str(item) for item in (value if isinstance(value, list) else [value])]


Fraction = Annotated[float, Field(gt=0, lt=1)]
Rising = AfterValidator(_rising)
Pair = Field(min_length=2, max_length=2)
Range = Annotated[list[PositiveFloat], Pair, Rising]
Cutoffs = Annotated[list[Fraction], Field(min_length=1), Rising]
Several = Annotated[int, Field(ge=2)]
GivenColumns = str | int | Annotated[list[str | int], Field(min_length=1)]
Columns = Annotated[
    list[str], Field(min_length=1), BeforeValidator(_listed, json_schema_input_type=GivenColumns)
]
Name = Annotated[str, Field(pattern=r"^[\w-]+$")]
# Pydantic's schema of a dict would let a key through that does not match its pattern.
NamedEntries = Field(json_schema_extra={"additionalProperties": False})
MayBeEmpty = BeforeValidator(lambda entries: entries or {})
Solver = Literal["flipout", "meanfield", "exact"]
Variant = Literal["printed", "sampled", "unsquared"]
Variants = Annotated[list[Variant], AfterValidator(lambda names: list(dict.fromkeys(names)))]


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
            _require(key in cls.model_fields, f"unknown key {key!r}; {hint}")
        # Nested --config values arrive as text.
        return {key: None if value in ("null", "None") else value for key, value in values.items()}


class Data(Section):
    signal: Literal["earthquakes", "synthetic"]
    file: str | None
    sources: list[Annotated[str, Field(pattern="^(https?://|pip:)")]]
    timeout: PositiveFloat
    cache: str | None
    axis: Literal["row", "column"]
    index: NonNegativeInt

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        count = ROWS if self.axis == "row" else COLUMNS
        _require(self.index < count, f"index must be below {count}, the number of {self.axis}s")
        return self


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
        _require(self.taps % 2 == 1 or not passes_nyquist, "an odd count of cutoffs needs odd taps")


class FixedSystem(System):
    cutoffs: Cutoffs

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.check_cutoffs(self.cutoffs)
        return self


class MixedSystem(System):
    cutoffs: Annotated[list[Cutoffs], Field(min_length=3, max_length=3)]
    temperature: PositiveFloat

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for cutoffs in self.cutoffs:
            self.check_cutoffs(cutoffs)
        return self


class Lti(Section):
    system: FixedSystem
    model: Model
    draws: Several


class Calibration(Section):
    solver: Solver
    pairs: Annotated[list[PositiveInt], Field(min_length=1), Rising]
    levels: Annotated[list[Fraction], Field(min_length=1), Rising]
    replicates: PositiveInt
    comparison_replicates: PositiveInt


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
        _require(self.samples <= self.buffer, "samples must not exceed buffer")
        _require(self.frequency_range[1] <= self.sample_rate / 2, "frequency_range passes Nyquist")
        distinct = len({frequency for frequency, _ in self.velocity_anchors}) == 3
        _require(distinct, "velocity_anchors need three different frequencies")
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
        _require(self.pairs % self.step == 0, "pairs must be a multiple of step")
        _require(self.shard % self.step == 0, "shard must be a multiple of step")
        _require(
            self.shown_pairs % self.step == 0 and self.shown_pairs <= self.pairs,
            "shown_pairs must be a multiple of step, and at most pairs",
        )
        _require(self.taps < self.field.samples, "taps must be below field.samples")
        _require(self.kept_lags <= self.taps // 2, "kept_lags must be at most half of taps")
        _require(self.band[1] <= self.field.sample_rate / 2, "band passes the Nyquist frequency")
        bins = (self.band[1] - self.band[0]) * self.kept_lags / self.field.sample_rate
        _require(bins >= 4, "band holds under four frequencies; widen it or raise kept_lags")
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
        _require(self.amortized.rank <= window, "amortized.rank must be at most amortized.window")
        _require(
            self.shown_window + window <= ROWS, f"shown_window must be at most {ROWS - window}"
        )
        return self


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
        _require(len(self.spreads) == len(self.mean), "spreads must be as many as mean's taps")
        _require(10 * self.burst <= self.samples, "burst must be at most a tenth of samples")
        return self


class Robustness(Section):
    seeds: Several
    variants: Variants


class Record(Section):
    files: str
    input: Columns
    output: Columns
    method: Literal["fit", "track"] = "fit"
    taps: PositiveInt | None = None
    first_lag: int | None = None
    prior: Literal["auto", "poles", "long", "ridge", "tc", "dc", "ss"] = "auto"
    noise_order: NonNegativeInt | None = None
    offset: bool = True
    at_rest: bool = False
    time: str | None = None
    time_unit: Literal["ns", "us", "ms", "s", "min", "h", "d", "week", "month", "year"] | None = (
        None
    )
    sample_rate: PositiveFloat | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    iq: bool = False
    raw_type: Literal["cf32", "cf64", "cs16", "cs8", "cu8"] | None = None
    decimate: PositiveInt = 1
    trim: bool = True
    drift: bool = True
    input_noise: NonNegativeFloat | list[NonNegativeFloat] = 0.0

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.method == "track":
            _require(self.prior == "auto", "prior applies to method fit only")
            _require(not self.input_noise, "input_noise applies to method fit only")
        return self


class Stations(Section):
    files: str
    coordinates: str
    band: Range
    units: Literal["metres", "degrees"] | None = None
    velocity_range: Range | None = None
    one_bit: bool = False
    estimator: Literal["mir", "ccf"] = "mir"
    reference: str | None = None
    channel: str | None = None
    sample_rate: PositiveFloat | None = None
    per_pair: bool = False


class Config(Section):
    seed: Annotated[int, Field(ge=0, lt=2**62)]
    gpus: NonNegativeInt
    data: Data
    lti: Lti
    calibration: Calibration
    ant: Ant
    ltv: Ltv
    rician: Rician
    robustness: Robustness
    records: Annotated[dict[Name, Record], MayBeEmpty, NamedEntries]
    stations: Annotated[dict[Name, Stations], MayBeEmpty, NamedEntries]


def validated(config: Mapping[str, Any]) -> dict[str, Any]:
    """The config as plain types, or an error that names each bad key."""
    try:
        return Config.model_validate(config).model_dump()
    except ValidationError as error:
        lines = []
        for fault in error.errors():
            keys = [
                str(key)
                for key in fault["loc"]
                if not str(key).startswith(("literal[", "constrained"))
            ]
            given = "" if isinstance(fault["input"], Mapping) else f" (got {fault['input']!r})"
            message = fault["msg"].removeprefix("Value error, ")
            lines.append(f"  {'.'.join(keys) or 'top level'}: {message}{given}")
        raise TapwiseError("The config is not valid:\n" + "\n".join(lines)) from None
