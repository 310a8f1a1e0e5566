"""The sample rate that a time column gives."""

import re
import warnings

import numpy as np

from tapwise.core.arrays import Array
from tapwise.errors import TapwiseError, TapwiseWarning
from tapwise.io.columns import Column

TIME_NAME = re.compile(
    r"t|(t|time|zeit|temps|tiempo)([ _\[(/].*)|time|zeit|timestamp|date ?time|date|seconds?", re.I
)
SECONDS = {"ns": 1e-9, "us": 1e-6, "μs": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0}
SPREADSHEET_DATES = (25_000, 75_000)  # days since 1900
JITTER = 0.01  # of a step


def is_time(column: Column) -> bool:
    """By its name. A capital T, or T with a unit that is not one of time, is a temperature."""
    name = column.name
    if name == "T" or (re.match(r"t[ _\[(/]", name, re.I) and _unit(column) is None):
        return False
    return TIME_NAME.fullmatch(name) is not None


def sample_rate(column: Column) -> float:
    """In Hz. Uneven steps are refused, apart from what rounding the times explains."""
    times = np.real((column.moments or column.values)()).astype(float)
    where = f"The time column {column.name or '(unnamed)'!r} of {column.path}"
    if len(times) < 2 or not np.isfinite(times).all() or times[-1] <= times[0]:
        raise TapwiseError(f"{where} must hold a time in every row, in rising order. Correct it.")
    grid, step = np.linspace(times[0], times[-1], len(times), retstep=True)
    if np.abs(times - grid).max() > max(JITTER * step, _rounding(times, step)):
        steps = np.diff(times)
        worst = int(np.abs(steps - np.median(steps)).argmax())
        raise TapwiseError(
            f"{where} shows uneven sampling: the step after sample {worst + 1} is "
            f"{steps[worst]:.6g}, and the usual one is {np.median(steps):.6g}. "
            "Resample the signals evenly, or add rows of NaN for missing samples."
        )
    unit = _unit(column)
    if unit is None and SPREADSHEET_DATES[0] < times[0] < SPREADSHEET_DATES[1]:
        message = f"{where} was read as seconds. If it holds spreadsheet dates, give --sample-rate."
        warnings.warn(message, TapwiseWarning, stacklevel=2)
    return float(f"{1 / (step * (unit or 1.0)):.10g}")


def unit_name(column: Column) -> str:
    """The time column's unit, as a key of `SECONDS`."""
    return next(name for name, seconds in SECONDS.items() if seconds == (_unit(column) or 1.0))


def _unit(column: Column) -> float | None:
    words = re.findall(r"[^\W_]+", " ".join([column.name, *column.aliases]).lower())
    return next((SECONDS[word] for word in words if word in SECONDS), None)


def _rounding(times: Array, step: float) -> float:
    """The last decimal place of the times, if it is fine enough to tell from a missing sample."""
    for digits in range(10):
        place = 10.0**-digits
        if np.abs(times - times.round(digits)).max() < 1e-3 * place:
            return place if place < step / 3 else 0.0
    return 0.0
