"""Reading signals from audio, NumPy, MATLAB and NetCDF files."""

import zipfile
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from tapwise.core.signals import MOST_CHANNELS, MOST_VALUES
from tapwise.errors import TapwiseError
from tapwise.io.columns import Column, Sheet

RATE_NAMES, PERIOD_NAMES = ("fs", "sample_rate", "sampling_rate", "samplerate"), ("ts", "dt")


def read_audio(path: Path) -> Sheet:
    import soundfile

    info = soundfile.info(path)
    _check_size(path, [info.frames * info.channels])
    samples, rate = soundfile.read(path, always_2d=True)
    return Sheet([Column(path, "", partial(np.asarray, own)) for own in samples.T], float(rate))


def read_npy(path: Path) -> Sheet:
    array = np.load(path, mmap_mode="r", allow_pickle=False)
    _check_size(path, [array.size])
    return _sheet(path, {name: array[name] for name in array.dtype.names or ()} or {"": array})


def read_npz(path: Path) -> Sheet:
    with zipfile.ZipFile(path) as archive:
        _check_size(path, (member.file_size // 8 for member in archive.infolist()))
    with np.load(path, allow_pickle=False) as arrays:
        return _sheet(path, arrays)


def read_mat(path: Path) -> Sheet:
    import h5py
    from scipy.io import loadmat, whosmat

    if not h5py.is_hdf5(path):
        _check_size(path, (np.prod(shape) for _, shape, _ in whosmat(path)))
        return _sheet(path, {name: own for name, own in loadmat(path).items() if name[0] != "_"})
    with path.open("rb") as stream, h5py.File(stream) as file:  # version 7.3
        found = {name: own for name, own in file.items() if isinstance(own, h5py.Dataset)}
        _check_size(path, (own.size for own in found.values()))
        arrays = {
            name: own[()].T
            for name, own in found.items()
            if own.attrs.get("MATLAB_class") != b"char"
        }
    return _sheet(
        path,
        {name: a["real"] + 1j * a["imag"] if a.dtype.names else a for name, a in arrays.items()},
    )


def read_netcdf(path: Path) -> Sheet:
    import xarray as xr

    with path.open("rb") as file:
        engine = "scipy" if file.read(3) == b"CDF" else "h5netcdf"
        file.seek(0)
        with xr.open_dataset(file, engine=engine, decode_timedelta=True) as dataset:
            _check_size(path, (own.size for own in dataset.variables.values()))
            ordered = dataset.transpose("time", ..., missing_dims="ignore")
            arrays = {
                str(name): ordered[name].values for name in [*ordered.data_vars, *ordered.coords]
            }
            return _sheet(path, dataset.attrs | arrays)


def _check_size(path: Path, sizes: Iterable[Any]) -> None:
    if sum(sizes) > MOST_VALUES:
        raise TapwiseError(f"{path} holds over {MOST_VALUES:,} values. Decimate or shorten it.")


def _sheet(path: Path, variables: Mapping[str, Any]) -> Sheet:
    """Vectors are columns, matrices are several, and a scalar may give the sample rate."""
    columns, rate = [], None
    for name, variable in variables.items():
        array = np.squeeze(variable)
        if array.dtype.kind in "mM" and array.ndim == 1:
            array = (array - array[:1]) / np.timedelta64(1, "s")
        if array.dtype.kind not in "biufc" or array.ndim > 2:
            continue
        if array.ndim == 0:
            if name.lower() in RATE_NAMES + PERIOD_NAMES and array.real > 0:
                rate = float(array.real) if name.lower() in RATE_NAMES else 1 / float(array.real)
        elif array.ndim == 1:
            columns.append(Column(path, name, partial(np.asarray, array)))
        elif min(array.shape) <= MOST_CHANNELS:
            channels = array if len(array) < array.shape[1] else array.T
            for number, own in enumerate(channels, 1):
                columns.append(
                    Column(path, name and f"{name}{number}", partial(np.asarray, own), (name,))
                )
    return Sheet(columns, rate)
