"""The stored form of every result: NetCDF with its provenance and a format version.

HDF5 never touches the disk itself. Its file locking fails on many cluster file systems, and it
does not recover from a full disk.
"""

import json
import os
import platform
import sys
import threading
from collections.abc import Mapping
from typing import Any

import xarray as xr

from tapwise.core.results.atomic import write_bytes
from tapwise.version import __version__

FORMAT_VERSION = 9
# HDF5 is not thread-safe, and xarray's own locks cover neither opening nor writing attributes.
HDF5_LOCK = threading.RLock()
LIBRARIES = ("numpy", "scipy", "xarray", "numba", "tensorflow", "tensorflow_probability", "obspy")


def quantity(dims: str, values: Any, units: str = "1") -> tuple[list[str], Any, dict[str, str]]:
    """An xarray variable over the space-separated `dims`."""
    return dims.split(), values, {"units": units}


def with_long_names(dataset: xr.Dataset, names: Mapping[str, str]) -> xr.Dataset:
    """With these long `names`, which replace any that arithmetic carried over from elsewhere."""
    named = dataset.copy()
    for name in names.keys() & named.variables.keys():
        named[name].attrs["long_name"] = names[name]
    return named


def flag_names(flags: xr.DataArray) -> list[list[str]]:
    """The meanings of the bits that are set in each value of a CF bit mask."""
    meanings = list(
        zip(flags.attrs["flag_masks"], flags.attrs["flag_meanings"].split(), strict=True)
    )
    return [[name for mask, name in meanings if value & mask] for value in flags.values]


def provenance(kind: str) -> dict[str, Any]:
    versions = {"tapwise": __version__, "python": platform.python_version()}
    versions |= {name: sys.modules[name].__version__ for name in LIBRARIES if name in sys.modules}
    described = {"Conventions": "CF-1.11", "source": f"tapwise {__version__}", "kind": kind}
    return described | {"format_version": FORMAT_VERSION, "versions": json.dumps(versions)}


def write(dataset: xr.Dataset, path: str | os.PathLike[str]) -> None:
    stamped = dataset.assign_attrs(provenance("result") | dataset.attrs)
    # netCDF4 gives all complex variables of a file one type, and garbles those of the other.
    narrow = [name for name, variable in stamped.variables.items() if variable.dtype == "complex64"]
    stamped = stamped.assign({name: stamped[name].astype(complex) for name in narrow})
    with HDF5_LOCK:
        content = stamped.drop_encoding().to_netcdf(engine="netcdf4", auto_complex=True)
    write_bytes(path, content)
