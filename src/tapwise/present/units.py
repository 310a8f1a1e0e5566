"""Times, frequencies and gains in the units that their reader expects."""

import numpy as np
import xarray as xr

from tapwise.core.records.signal_units import per
from tapwise.core.records.timing.units import SECONDS

USUAL_RANGE = (0.1, 3000)  # of a number that is left in the file's own unit
# Each unit serves times up to so many of it.
LADDER = {"ns": 1000, "μs": 1000, "ms": 1000, "s": 600, "min": 180, "h": 23, "d": 1000}
PLURALS = {"d": "days", "week": "weeks", "month": "months", "year": "years", "us": "μs"}
SLOWEST_IN_HZ = 0.1


def time_unit(result: xr.Dataset, samples: float) -> tuple[float, str]:
    """The length of one sample, in a unit that suits a time of so many `samples`; and its name."""
    if not (rate := result.attrs.get("sample_rate")):
        return 1.0, "samples"
    unit, seconds = result.attrs.get("time_unit", "s"), (abs(samples) or 1) / rate
    if not USUAL_RANGE[0] <= seconds / SECONDS[unit] < USUAL_RANGE[1]:
        unit = next(
            (name for name, most in LADDER.items() if seconds < most * SECONDS[name]), "year"
        )
    return 1 / (rate * SECONDS[unit]), PLURALS.get(unit, unit)


def one(unit: str) -> str:
    """The singular of a unit of time."""
    return unit.removesuffix("s") if len(unit) > 3 else unit


def frequency_unit(result: xr.Dataset) -> tuple[float, str]:
    """What one cycle per sample is, and the unit's name."""
    if (rate := result.attrs.get("sample_rate", 0)) >= SLOWEST_IN_HZ:
        return rate, "Hz"
    step, unit = time_unit(result, 10)
    return 1 / step, f"cycles per {one(unit)}"


def signal_unit(result: xr.Dataset, role: str) -> str:
    """The unit of the `result`'s inputs or outputs; empty if it is unknown, or they differ."""
    units = set(np.atleast_1d(result.get(f"{role}_units", "")).tolist())
    return str(units.pop())[:20] if len(units) == 1 else ""


def gain_unit(result: xr.Dataset) -> str:
    """Empty if neither side's unit is known."""
    above, below = signal_unit(result, "output"), signal_unit(result, "input")
    if above and below:
        return per(above, below)
    return f"{above} per unit" if above else f"per {below}" if below else ""
