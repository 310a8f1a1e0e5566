"""One estimator's scores against the reference curve, also without each station and each block."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from tapwise.ambient.model.coherency import Spectra
from tapwise.core.numerics.arrays import Array
from tapwise.core.results.stored_form import quantity
from tapwise.paper.ant.curve_fit import fit_curve
from tapwise.paper.ant.misfit import Misfit
from tapwise.paper.ant.scores import percent_error
from tapwise.paper.ant.velocity import spectrum_of
from tapwise.paper.ant_real.estimators import responses
from tapwise.paper.ant_real.sets import BLOCKS, sets_of


def evaluate(estimator: str, data: xr.Dataset, settings: Mapping[str, Any]) -> xr.Dataset:
    """`data` holds the windows, and `settings` keys of the config's `ant_real`."""
    sets, stations = sets_of(data.sizes["window"]), data.sizes["station"]
    every = [*sets.disjoint.values(), sets.without_a_block]
    fitted = responses(
        estimator, data.trace.values, np.vstack(every), settings["taps"], settings["kept_lags"]
    )
    *by_count, without_block = np.split(fitted, np.cumsum(list(map(len, every)))[:-1])
    # (station, pair): the pairs that remain without that station. Of two stations, none do.
    remain = np.all(
        np.array(np.triu_indices(stations, 1))[:, None] != np.arange(stations)[:, None], 0
    )
    whole = by_count[-1][0]
    variables = {
        "h_mean": quantity("pair lag", whole),
        **_target_errors(by_count, without_block, remain, data, settings),
        **_velocities(whole, without_block, remain, data, settings),
    }
    return xr.Dataset(variables, coords={"windows": quantity("windows", list(sets.disjoint))})


def _reference(data: xr.Dataset, frequency: Array) -> Array:
    return np.interp(frequency, data.reference_frequency.values, data.reference.values)


def _target_errors(
    by_count: list[Array],
    without_block: Array,
    remain: Array,
    data: xr.Dataset,
    settings: Mapping[str, Any],
) -> dict[str, Any]:
    """The paper's metric, as a mean over the pairs and over the disjoint sets of each size."""
    slowest, fastest = settings["velocity_range"]
    grid = np.linspace(slowest, fastest, settings["velocity_points"])
    misfits = [
        Misfit(settings["kept_lags"], float(data.sample_rate), distance, grid, settings["band"])
        for distance in data.distance.values
    ]
    truth = _reference(data, misfits[0].frequency)

    def errors(fits: Array) -> Array:
        """(set, pair)"""
        pairs = zip(misfits, fits.swapaxes(0, 1), strict=True)
        return np.transpose([misfit.along(each, truth).mean(-1) for misfit, each in pairs])

    by_pair = np.array([errors(fits).mean(0) for fits in by_count])
    by_block = np.full((len(by_count), BLOCKS), np.nan)
    for row, fits in zip(by_block, by_count[:-1], strict=False):
        each = errors(fits).mean(1)
        row[: len(each)] = (each.sum() - each) / (len(each) - 1)
    by_block[-1] = errors(without_block).mean(1)
    by_station = by_pair @ remain.T / np.where(remain.any(1), remain.sum(1), np.nan)
    return {
        "target_error": quantity("windows", by_pair.mean(1)),
        "target_error_without_station": quantity("windows station", by_station),
        "target_error_without_block": quantity("windows block", by_block),
    }


def _velocities(
    whole: Array, without_block: Array, remain: Array, data: xr.Dataset, settings: Mapping[str, Any]
) -> dict[str, Any]:
    """One smooth curve through all pairs' spectra, fitted without knowledge of the reference."""
    rate, distance = float(data.sample_rate), data.distance.values
    frequency, _ = spectrum_of(whole, rate, settings["band"])
    truth = _reference(data, frequency)

    def curve(fits: Array, pairs: Array) -> Array:
        if not pairs.any():
            return np.full(len(frequency), np.nan)
        spectra = Spectra(
            frequency, distance[pairs], spectrum_of(fits[pairs], rate, settings["band"])[1]
        )
        return fit_curve(spectra, frequency, np.array(settings["velocity_range"])).velocity

    everyone = np.ones(len(distance), bool)
    curves = {
        ("", ""): curve(whole, everyone),
        ("_without_station", "station"): np.array([curve(whole, pairs) for pairs in remain]),
        ("_without_block", "block"): np.array([curve(fits, everyone) for fits in without_block]),
    }
    variables = {
        "frequency": quantity("frequency", frequency, "Hz"),
        "true_velocity": quantity("frequency", truth, "m/s"),
    }
    for (ending, axis), velocity in curves.items():
        variables[f"velocity{ending}"] = quantity(f"{axis} frequency", velocity, "m/s")
        variables[f"velocity_error{ending}"] = quantity(axis, percent_error(velocity, truth), "%")
    return variables
