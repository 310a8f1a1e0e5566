"""The scattering function: a channel's power over delay and Doppler frequency."""

import numpy as np
import xarray as xr

from tapwise.core.numerics.arrays import Array, rotation
from tapwise.ltv.law import spectrum


def own_taps(result: xr.Dataset, output: int, record: int) -> Array:
    """One record's tracked taps (time, tap), without the receiver's offset and common phase."""
    lengths, rate = result.record_length.values, result.attrs.get("sample_rate", 1.0)
    times = slice(lengths[:record].sum(), lengths[: record + 1].sum())
    taps = result.h_mean.values[times, output].reshape(lengths[record], -1)
    if offset := float(result.carrier_offset):
        taps = taps * rotation(-offset / rate, len(taps))[:, None]
    if f"phase_{output}" in result:
        taps = taps * np.exp(-1j * result[f"phase_{output}"].values[times, None])
    return taps


def scattering_function(result: xr.Dataset) -> xr.DataArray:
    """(output, input, lag, frequency), from the longest record, scaled to the law's powers."""
    rate, record, densities = (
        result.attrs.get("sample_rate"),
        int(result.record_length.argmax("record")),
        [],
    )
    for output in range(result.sizes["output"]):
        law = result.isel(output=output)
        taps, mean = own_taps(result, output, record), law.law_mean.values
        powers = spectrum.periodogram(taps - mean)[1]
        white = law.white_covariance.values.diagonal().real
        slow = (law.law_covariance.values.diagonal().real - white).clip(min=0)
        powers = (powers + 1e-200) / np.sum(powers + 1e-200, axis=0) * slow + white / len(powers)
        powers[len(powers) // 2] += np.abs(mean) ** 2
        densities.append(powers.T.reshape(result.sizes["input"], -1, len(powers)) * len(powers))
    coords = {name: result[name] for name in ("output", "input", "lag")}
    frequency = (np.arange(len(powers)) - len(powers) // 2) / len(powers) * (rate or 1)
    unit = "Hz" if rate else "cycles / sample"
    return xr.DataArray(
        np.array(densities) / (rate or 1),
        coords | {"frequency": ("frequency", frequency, {"units": unit})},
        ("output", "input", "lag", "frequency"),
        attrs={"units": f"(output / input)^2 / ({unit})"},
    )
