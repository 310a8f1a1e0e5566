"""What the sums need to know about the stations. The readers in `io` supply it."""

from collections.abc import Mapping, Sequence
from typing import Protocol

from tapwise.ambient.windows import Segment
from tapwise.core.arrays import Array


class StationRecords(Protocol):
    """One vertical channel for each station. Times are seconds since 1970."""

    @property
    def stations(self) -> list[str]: ...

    def spans(self, station: str) -> list[tuple[float, float]]: ...

    def segments(self, station: str, start: float, end: float) -> list[Segment]: ...


class StationMetadata(Protocol):
    """Positions in `units`, distances in metres, and instrument responses."""

    @property
    def positions(self) -> Mapping[str, tuple[float, float]]: ...

    @property
    def units(self) -> str: ...

    @property
    def has_responses(self) -> bool: ...

    def distances(self, names: Sequence[str]) -> Array: ...

    def response(self, station: str, time: float, frequency: Array) -> Array: ...
