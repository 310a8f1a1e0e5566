"""Reading back the NetCDF files that tapwise wrote, of any format version."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from tapwise.core.results.stored_form import FORMAT_VERSION, HDF5_LOCK
from tapwise.errors import TapwiseError


@contextmanager
def opened(content: bytes, **options: Any) -> Iterator[xr.Dataset]:
    """The dataset in a file's `content`. It is read from memory, so that HDF5 locks no file."""
    options |= {"engine": "netcdf4", "auto_complex": True, "decode_timedelta": False}
    with HDF5_LOCK, xr.open_dataset(content, **options) as dataset:
        yield dataset


def read(path: str | os.PathLike[str]) -> xr.Dataset:
    try:
        content = Path(path).read_bytes()
    except OSError as error:
        raise TapwiseError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    try:
        with opened(content) as lazy:
            dataset = lazy.load()
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise TapwiseError(
            f"{path} is not a NetCDF file from tapwise, or is cut short. Compute it again."
        ) from error
    version = dataset.attrs.get("format_version")
    if not isinstance(version, int | np.integer):
        raise TapwiseError(f"{path} was not written by tapwise. Open it with xarray instead.")
    if version > FORMAT_VERSION:
        raise TapwiseError(
            f"{path} has format version {version}, and this tapwise reads up to {FORMAT_VERSION}. "
            "Upgrade tapwise."
        )
    return dataset
