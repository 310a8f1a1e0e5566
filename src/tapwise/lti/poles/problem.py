"""What the poles engine fits, and the models that it chooses among."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from tapwise.core.arrays import Array, runs
from tapwise.core.gram import usable_rows
from tapwise.core.noise import HIGHEST_CHOSEN_ORDER, NOISE_FLOOR, ROWS_PER_NOISE_PARAMETER
from tapwise.core.quantisation import coarse_step, plateau_errors
from tapwise.core.signals import Signals

SHORTEST_STRETCH = 8
FEW_EVENTS = 8
Start = Literal["steady", "unsettled", "unknown"]


@dataclass(frozen=True)
class Stretch:
    """A part of a record in which the input has no gap. `y` is zero where not `known`.

    It begins at `start` on the time axis of `Signals`, and at `elapsed` in its own record.
    `errors` (pattern, time) are systematic errors of the sensor, each of unit prior variance.
    """

    u: Array
    y: Array
    known: Array
    start: int
    elapsed: int
    errors: Array | None = None

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + len(self.y))


@dataclass(frozen=True)
class Problem:
    """One output, in standard units. `delays` are the dead times allowed.

    `rest` is the input before each record, if the user gave it. `noise_order` is the highest, or
    the only one if `noise_is_given`.
    """

    stretches: list[Stretch]
    delays: range
    offset: bool
    rest: Array | None
    noise_order: int
    noise_is_given: bool
    is_complex: bool
    feedback: bool = False
    noise_floor: float = NOISE_FLOOR

    @cached_property
    def rows(self) -> int:
        return sum(int(own.known.sum()) for own in self.stretches)

    @cached_property
    def longest(self) -> int:
        return max(len(own.y) for own in self.stretches)

    @cached_property
    def rate_variances(self) -> Array:
        """The prior of each input's integrator: it would make up most of the output."""
        sums = (np.cumsum(own.u - own.u.mean(1, keepdims=True), axis=1) for own in self.stretches)
        return 1 / np.max([np.var(own, axis=1) for own in sums], axis=0).clip(min=1.0)

    @cached_property
    def starts(self) -> tuple[Start, ...]:
        """The initial states to try. An unknown past would explain away an early step or hit."""
        if self.rest is not None:
            return ("steady",)
        changes = [np.sum(np.abs(np.diff(own.u)) ** 2, axis=0) for own in self.stretches]
        total = sum(own.sum() for own in changes)
        events = total**2 / (sum(own @ own for own in changes) + 1e-100) / len(changes)
        early = sum(own[: len(own) // 10 + 1].sum() for own in changes)
        is_early = events < FEW_EVENTS and early > total / 4
        return ("steady", "unsettled") if is_early else ("steady", "unknown", "unsettled")

    @property
    def half(self) -> float:
        """The factor of a Gaussian's exponent: ½ for real signals, and 1 for complex ones."""
        return 1.0 if self.is_complex else 0.5

    @property
    def inputs(self) -> int:
        return len(self.stretches[0].u)


@dataclass(frozen=True)
class Structure:
    """A model, but for its poles and coefficients.

    Attributes:
        delays: Each input's first lag.
        start: Before each record the input stayed at its first value and the output had settled
            ("steady") or its slow modes had not ("unsettled"); or the input is "unknown".
        taps: Coefficients beyond one for each pole. They give a dead time its fraction.
        levels: Whether each stretch has a level of its own.
        wander: The number of slow cosines in which drift outweighs the noise; 0 for no drift.
    """

    delays: tuple[int, ...]
    start: Start
    taps: int = 0
    integrates: bool = False
    levels: bool = False
    trend: bool = False
    wander: int = 0


def pose(
    signals: Signals, output: int, delays: range, noise_order: int | None, at_rest: bool
) -> Problem:
    step = coarse_step(signals.y.values[output, signals.y.known[output]])
    dtype = complex if signals.is_complex else float
    has_input, stretches = np.logical_and.reduce(signals.u.known), []
    for first, length in zip(signals.starts, signals.lengths, strict=True):
        for start, stop in runs(has_input[first : first + length]) + first:
            known = signals.y.known[output, start:stop].copy()
            known[max(len(known) + delays[0], 0) :] = False  # negative lags need later input
            if known.sum() >= SHORTEST_STRETCH:
                u, y = signals.u.values[:, start:stop], signals.y.values[output, start:stop] * known
                errors = plateau_errors(y, known, step) if step else None
                stretches.append(
                    Stretch(u.astype(dtype), y.astype(dtype), known, start, start - first, errors)
                )
    return Problem(
        stretches,
        delays,
        signals.offset,
        -signals.u.level / signals.u.scale if at_rest else None,
        _affordable_order(stretches) if noise_order is None else noise_order,
        noise_order is not None,
        signals.is_complex,
        noise_floor=max(NOISE_FLOOR, step**2 / 12),
    )


def _affordable_order(stretches: list[Stretch]) -> int:
    """The highest noise order that enough unbroken runs of output can estimate."""

    def rows(order: int) -> int:
        return sum(int(usable_rows(own.known, range(order + 1)).sum()) for own in stretches)

    order = min(HIGHEST_CHOSEN_ORDER, rows(0) // ROWS_PER_NOISE_PARAMETER)
    while order and rows(order) < max(rows(0) / 4, ROWS_PER_NOISE_PARAMETER * order / 2):
        order //= 2
    return order
