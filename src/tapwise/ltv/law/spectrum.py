"""A Doppler spectrum as the share of the fluctuation's power in each of some bands.

The bands cover -½ to ½ cycle per sample, and narrow towards zero. Within one the density is flat.
"""

import numpy as np
import xarray as xr
from scipy import fft

from tapwise.core.numerics.arrays import Array, rotation
from tapwise.ltv.settings import SETTINGS

COHERENT = 0.5  # the correlation that ends the coherence time


def band_edges(length: int) -> Array:
    """The Doppler bands' edges. No band is narrower than a record of this `length` resolves."""
    edges = [0.5]
    while (edge := min(edges[-1] / SETTINGS.band_ratio, edges[-1] - 1 / length)) > 0.5 / length:
        edges.append(edge)
    return np.concatenate([np.negative(edges), [0.0], edges[::-1]])


def regrouped(edges: Array, shares: Array, new_edges: Array) -> Array:
    """The shares of other bands."""
    return np.diff(np.interp(new_edges, edges, np.append(0, np.cumsum(shares))))


def on_fourier_grid(edges: Array, shares: Array, size: int) -> Array:
    """The shares of the frequencies of an FFT of even `size`, in its order."""
    spread = regrouped(edges, shares, (np.arange(-size // 2, size // 2 + 2) - 0.5) / size)
    spread[0] += spread[-1]
    return fft.ifftshift(spread[:-1])


def coherence_time(edges: Array, shares: Array) -> Array:
    """The lag at which the correlation's size has fallen to a half, for `shares` (…, band)."""
    widths, middles = np.diff(edges), (edges[1:] + edges[:-1]) / 2
    lags = np.unique(np.append(0, np.geomspace(1, 2 / widths.min(), SETTINGS.lags_tried).round()))
    by_band = np.sinc(np.outer(widths, lags)) * np.exp(2j * np.pi * np.outer(middles, lags))
    sizes = np.abs(shares @ by_band)
    after = np.argmax(sizes < COHERENT, axis=-1)[..., None]
    low, high = (np.take_along_axis(sizes, index, -1) for index in (after, after - 1))
    return (lags[after] - (lags[after] - lags[after - 1]) * (COHERENT - low) / (high - low))[..., 0]


def cell_length(edges: Array, shares: Array) -> float:
    """Σ|correlation|² over all lags: the samples that make one independent look at the variance."""
    return float(np.sum(shares**2 / np.diff(edges)))


def density_near_zero(edges: Array, shares: Array) -> float:
    """Σ correlation over all lags: the samples that make one independent look at the mean."""
    reach = max(edges[len(edges) // 2 + 1], SETTINGS.flat_reach / cell_length(edges, shares))
    return float(regrouped(edges, shares, np.array([-reach, reach]))[0] / (2 * reach))


def periodogram(values: Array) -> tuple[Array, Array]:
    """The edges of its bins, and each column's power in them (bin, column), under a sine taper."""
    count = len(values)
    taper = np.sin(np.pi * (np.arange(count) + 0.5) / count) * np.sqrt(2) / count
    powers = np.abs(fft.fftshift(fft.fft(values * taper[:, None], axis=0), axes=0)) ** 2
    return (np.arange(count + 1) - count // 2 - 0.5) / count, powers


def shares_of(fluctuation: Array, edges: Array) -> Array:
    """The bands' shares in the periodogram of a `fluctuation` (time, tap)."""
    bins, powers = periodogram(fluctuation)
    shares = regrouped(bins, powers.sum(1), edges).clip(min=0) + 1e-200
    return shares / shares.sum()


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
        powers = periodogram(taps - mean)[1]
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
