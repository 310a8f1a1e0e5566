"""What every signal reader returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from tapwise.core.arrays import Array


@dataclass(frozen=True)
class Column:
    """One channel, converted only if it is chosen. `aliases` select it too.

    `values` gives numbers. `moments` also accepts dates and clock times, as seconds.
    """

    path: Path
    name: str
    values: Callable[[], Array]
    aliases: tuple[str, ...] = ()
    moments: Callable[[], Array] | None = None
    is_text: bool = False


@dataclass(frozen=True)
class Sheet:
    columns: list[Column] = field(default_factory=list)
    sample_rate: float | None = None
