"""NetCDF files that carry their provenance and a format version.

HDF5 never touches the disk itself. Its file locking fails on many cluster file systems, and it
does not recover from a full disk.
"""

import json
import os
import platform
import sys
from typing import Any

import xarray as xr

import tapwise
from tapwise.errors import TapwiseError
from tapwise.io.atomic import write_bytes

FORMAT_VERSION = 1
LIBRARIES = ("numpy", "scipy", "xarray", "numba", "tensorflow", "tensorflow_probability", "obspy")


def provenance(kind: str) -> dict[str, Any]:
    versions = {"tapwise": tapwise.__version__, "python": platform.python_version()}
    versions |= {name: sys.modules[name].__version__ for name in LIBRARIES if name in sys.modules}
    return {"kind": kind, "format_version": FORMAT_VERSION, "versions": json.dumps(versions)}


def write(dataset: xr.Dataset, path: str | os.PathLike[str]) -> None:
    stamped = dataset.assign_attrs(provenance("result") | dataset.attrs)
    write_bytes(path, stamped.drop_encoding().to_netcdf(engine="h5netcdf"))


def read(path: str | os.PathLike[str]) -> xr.Dataset:
    """Load a file that tapwise wrote."""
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
