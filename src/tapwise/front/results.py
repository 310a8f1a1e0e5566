"""What `summary`, `plot` and `export` accept as a result."""

from typing import Any

import xarray as xr

from tapwise.errors import TapwiseError
from tapwise.lti.result.posterior import Posterior, stored
from tapwise.ltv.posterior import TrackPosterior


def dataset_of(result: Any) -> xr.Dataset:
    if isinstance(result, Posterior):
        return stored(result)
    if isinstance(result, TrackPosterior):
        return result.to_dataset()
    kind = result.attrs.get("kind") if isinstance(result, xr.Dataset) else None
    if kind not in ("fit", "track", "dispersion"):
        raise TapwiseError(
            "This needs a result of tapwise.fit, track, load or dispersion, and was given "
            f"{type(result).__name__}."
        )
    return result
