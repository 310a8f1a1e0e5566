"""Reading back the NetCDF files that tapwise wrote, of any format version."""

import os

import xarray as xr

from tapwise.core.stored_form import FORMAT_VERSION
from tapwise.errors import TapwiseError


def read(path: str | os.PathLike[str]) -> xr.Dataset:
    """Python opens the file, so that HDF5 takes no lock on it."""
    try:
        with open(path, "rb") as file:
            try:
                dataset = xr.load_dataset(file, engine="h5netcdf", decode_timedelta=False)
            except (OSError, ValueError, KeyError) as error:
                raise TapwiseError(
                    f"{path} is not a NetCDF file from tapwise, or is cut short. Compute it again."
                ) from error
    except OSError as error:
        raise TapwiseError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    version = dataset.attrs.get("format_version")
    if version is None:
        raise TapwiseError(f"{path} was not written by tapwise. Open it with xarray instead.")
    if version > FORMAT_VERSION:
        raise TapwiseError(
            f"{path} has format version {version}, and this tapwise reads up to {FORMAT_VERSION}. "
            "Upgrade tapwise."
        )
    return dataset
