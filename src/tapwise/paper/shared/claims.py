"""A claim as a measure and a limit. Each experiment's `claims.py` lists its own.

The published values stand in those files only to be compared with. Every measure reduces named axes
only, so that the same code gives one value for a summary and many for its repeats.
"""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

IN_WORDS, NOT_CLAIMED = "in words", "not claimed"
METHODS = {"flipout": "Flipout", "meanfield": "closed form", "exact": "exact posterior"}
SOLVER = "{solver}"  # in a claim's method, stands for that of the solver which the run used
SIGNED, SIZE, SHARE, PERCENT = (-np.inf, np.inf), (0.0, np.inf), (0.0, 1.0), (0.0, 100.0)


class Claim(NamedTuple):
    """A published number must be within `limit` of `value`; any other `value` must be below it.

    `method` is what computed the value, and `span` is the range that it can take. A published
    number `is_one_seed` if it scatters as one of our seeds does. If it `is_lead`, it is a negative
    difference of two errors, and ours must be negative too.
    """

    text: str
    measure: str
    value: Any
    limit: float
    reason: str
    published: float | str = IN_WORDS
    method: str = SOLVER
    span: tuple[float, float] = SIGNED
    is_one_seed: bool = False
    is_lead: bool = False
    # Half its 95% interval and what that rests on, in an experiment that stores no repeats.
    interval: tuple[float, str] = (np.nan, "")
    macro: str = ""  # letters only; a headline number's name in numbers.tex, after "tapwise"

    @property
    def key(self) -> str:
        return f"{self.text} [{self.measure}]"

    @property
    def is_number(self) -> bool:
        return not isinstance(self.published, str)


def at(array: xr.DataArray, **labels: Any) -> Any:
    """The values at `labels`, or NaN if this run's settings left them out."""
    try:
        return array.sel(labels, drop=True)
    except KeyError:
        return np.nan
