"""`fit` or `track` on records from files, with a check on held-out data.

The commands and the workflow's `records:` jobs both come through here.
"""

import logging
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from tapwise.core.arrays import Array
from tapwise.core.quantities import fit_percent
from tapwise.errors import TapwiseError
from tapwise.io.records import Record, common_rate
from tapwise.lti.fit import fit
from tapwise.ltv.track import track

log = logging.getLogger(__name__)
HELD_OUT_SHARE = 0.25
HIDDEN_RUN, HIDDEN_PERIOD = 4, 40


def analyse(
    records: Sequence[Record], method: str, *, holdout: bool = True, **options: Any
) -> xr.Dataset:
    """The posterior from all the data. A second fit, to part of them, gives `held_out_fit`."""
    estimate: Any = {"fit": fit, "track": track}[method]
    # A single column becomes a vector, so that the saved posterior predicts a vector.
    u = [record.u.squeeze("columns") for record in records]
    y = [record.y.squeeze("columns") for record in records]
    rate = common_rate([record.sample_rate for record in records])
    result: xr.Dataset = estimate(u, y, sample_rate=rate, **options).to_dataset()
    if not holdout:
        return result

    log.info("checking on held-out data")
    hidden = [_hidden(len(own), method) for own in y]
    shown = [np.where(mask, np.nan, own.T).T for own, mask in zip(y, hidden, strict=True)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the full fit has given its warnings
        try:
            simulated = estimate(u, shown, **options | {"taps": len(result.lag)}).predict(u).mean
            mask = np.concatenate(hidden)
            score = fit_percent(np.concatenate(y)[mask], np.concatenate(simulated)[mask])
        except TapwiseError:
            score = np.full(result.sizes["output"], np.nan)
    return result.assign(held_out_fit=("output", np.atleast_1d(score), {"units": "%"}))


def _hidden(length: int, method: str) -> Array:
    """The last quarter for `fit`; short runs for `track`, which cannot extrapolate."""
    times = np.arange(length)
    if method == "fit":
        return times >= (1 - HELD_OUT_SHARE) * length
    return times % HIDDEN_PERIOD >= HIDDEN_PERIOD - HIDDEN_RUN
