"""From a file or a dataset to a posterior, and back."""

import os
from typing import Any

import xarray as xr

from tapwise.errors import TapwiseError
from tapwise.io.saved import netcdf
from tapwise.io.saved.upgrade import upgrade
from tapwise.lti.result.posterior import Posterior
from tapwise.ltv.posterior import TrackPosterior


def load(path: str | os.PathLike[str]) -> Posterior | TrackPosterior:
    """Read back a posterior that `save`, `tapwise fit` or `tapwise track` wrote.

    Parameters
    ----------
    path : str or path-like
        A NetCDF file from this release or an earlier one.

    Returns
    -------
    Posterior or TrackPosterior

    Raises
    ------
    TapwiseError
        If the file is damaged, holds something else, or comes from a later release.

    Examples
    --------
    >>> u, noise = np.random.default_rng(0).standard_normal((2, 500))
    >>> y = np.convolve(u, [0, 1.0, 0.5])[:500] + 0.01 * noise
    >>> tapwise.fit(u, y, taps=4).save("response.nc")
    >>> tapwise.load("response.nc")
    <Posterior: 1 by 1, lags 0 to 3>
    """
    dataset = netcdf.read(path)
    if (kind := dataset.attrs.get("kind")) not in ("fit", "track"):
        raise TapwiseError(
            f"{path} holds {kind!r}, not a posterior from fit or track. "
            "Open it with xarray.load_dataset."
        )
    try:
        return posterior_of(dataset)
    except TapwiseError as error:
        raise TapwiseError(f"Cannot load {path}. {error}") from error


def posterior_of(dataset: xr.Dataset) -> Posterior | TrackPosterior:
    return (Posterior if dataset.attrs["kind"] == "fit" else TrackPosterior)(upgrade(dataset))


def dataset_of(result: Any) -> xr.Dataset:
    """Today's stored form of anything that `summary`, `plot` and `export` accept as a result."""
    kind = result.attrs.get("kind") if isinstance(result, xr.Dataset) else None
    if kind == "dispersion":
        return upgrade(result)
    result = posterior_of(result) if kind in ("fit", "track") else result
    if not isinstance(result, Posterior | TrackPosterior):
        raise TapwiseError(
            "This needs a result of tapwise.fit, track, load or dispersion, and was given "
            f"{type(result).__name__}."
        )
    return result._stored()
