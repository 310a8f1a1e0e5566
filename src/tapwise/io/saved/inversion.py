"""The resolved part of a dispersion curve, as the programs that invert it read it."""

import numpy as np
import xarray as xr

from tapwise.core.constants import BAND_Z
from tapwise.core.numerics.arrays import Array
from tapwise.errors import TapwiseError


def swprepost_target(result: xr.Dataset) -> bytes:
    """For `swprepost.ModalTarget.from_csv`, which takes the mode from the first line."""
    header = "#rayleigh 0,,\n#Frequency (Hz),Velocity (m/s),Velocity Standard Deviation (m/s)\n"
    return _table(header, _resolved(result), ",")


def disba_curve(result: xr.Dataset) -> bytes:
    """disba and evodcinv work in km/s, and need rising periods."""
    frequency, velocity, std = _resolved(result)[::-1].T
    header = "# period (s), Rayleigh phase velocity (km/s), its standard deviation (km/s)\n"
    return _table(header, np.column_stack([1 / frequency, velocity / 1000, std / 1000]), " ")


def _resolved(result: xr.Dataset) -> Array:
    """Rows of Hz, m/s and its standard deviation. The band's wider side sets that."""
    curve = result.isel(frequency=result.resolved.values.astype(bool))
    if not curve.sizes["frequency"]:
        raise TapwiseError(
            "No frequency of the curve is resolved, so there is nothing to invert. "
            "Follow the advice in the result's warning."
        )
    velocity = curve.velocity.values
    margin = np.maximum(curve.velocity_upper - velocity, velocity - curve.velocity_lower)
    return np.column_stack([curve.frequency, velocity, margin / BAND_Z])


def _table(header: str, rows: Array, separator: str) -> bytes:
    lines = (separator.join(f"{value:.7g}" for value in row) + "\n" for row in rows)
    return (header + "".join(lines)).encode()
