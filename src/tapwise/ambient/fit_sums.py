"""From the pairs' sums to the dataset that `tapwise.dispersion` returns."""

import logging
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from tapwise.ambient import stacking
from tapwise.ambient.curve import Curve, Flag, fit_curve
from tapwise.ambient.plan import Plan
from tapwise.ambient.responses import ccf_response, mir_response
from tapwise.ambient.spectra import Spectra
from tapwise.ambient.sums import plan_of
from tapwise.core import stored_form
from tapwise.core.arrays import Array
from tapwise.errors import TapwiseError, TapwiseWarning

log = logging.getLogger(__name__)
ESTIMATORS = ("mir", "ccf")
FEWEST_GROUPS = 4
CURVE_POINTS, IMAGE_POINTS = 100, 400
WEAKEST_STATION = 0.25  # of the median station's gain


def fit_sums(sums: xr.Dataset, *, estimator: str, reference: Array | None) -> xr.Dataset:
    plan = plan_of(sums)
    sums = _usable_pairs(sums, plan)
    log.info("estimating %d responses", sums.sizes["pair"])
    pairs = [sums.isel(pair=index) for index in range(sums.sizes["pair"])]
    responses = {
        "mir": [mir_response(pair, plan.samples) for pair in pairs],
        "ccf": [ccf_response(pair) for pair in pairs],
    }
    frequency = np.geomspace(*plan.band, CURVE_POINTS)
    result = sums[["first", "second", "distance", "position", "windows"]].assign(
        pair_windows=sums["count"].sum("group").assign_attrs(units="windows")
    )
    for name in ESTIMATORS:
        log.info("fitting the curve to %s", name.upper())
        mean, deviations = (np.array(own) for own in zip(*responses[name], strict=True))
        result[name] = (("pair", "lag"), mean, {"units": "1"})
        result[f"{name}_std"] = (
            ("pair", "lag"),
            np.linalg.norm(deviations, axis=1),
            {"units": "1"},
        )
        spectra = _spectra(sums, plan, mean, deviations.transpose(1, 0, 2))
        spectra, curve, dropped = _fit_coherent(spectra, frequency, plan, reference)
        variables = _curve_variables(curve, plan)
        result = result.assign({f"{key}_{name}": own for key, own in variables.items()})
        if name == estimator:
            result = result.assign(variables | _misfit_image(spectra, curve, plan))
            result["incoherent"] = ("station", np.isin(sums.station, dropped))

    result = result.assign_coords(
        frequency=("frequency", frequency, {"units": "Hz"}),
        lag=sums.lag,
        lag_time=("lag", sums.lag.values / plan.sample_rate, {"units": "s"}),
    )
    doubts = _doubts(result)
    for doubt in doubts:
        warnings.warn(doubt, TapwiseWarning, stacklevel=4)
    result.attrs = {
        key: sums.attrs[key] for key in ("one_bit", "coordinate_units", "responses_removed")
    }
    return result.assign_attrs(
        stored_form.provenance("dispersion"),
        estimator=estimator,
        band=list(plan.band),
        velocity_range=list(plan.velocity_range),
        window_seconds=plan.window,
        sample_rate=plan.sample_rate,
        reference_used=int(reference is not None),
        warnings="\n".join(doubts),
    )


def _usable_pairs(sums: xr.Dataset, plan: Plan) -> xr.Dataset:
    usable = ((sums["count"] > 0).sum("group") >= FEWEST_GROUPS) & (sums.distance > 0)
    if not usable.any():
        tally = sums.windows.to_pandas()
        reasons = "; ".join(
            f"{station}: " + (", ".join(f"{n} {why}" for why, n in row.items() if n) or "none")
            for station, row in tally.iterrows()
        )
        raise TapwiseError(
            f"No two stations overlap for {FEWEST_GROUPS} usable windows of {plan.window:.4g} s "
            f"({reasons}). Give longer simultaneous records, or shorten the windows by raising the "
            "lower end of the band or of the velocity range."
        )
    return sums.isel(pair=usable.values)


def _spectra(sums: xr.Dataset, plan: Plan, mean: Array, deviations: Array) -> Spectra:
    frequency = stacking.independent_frequencies(plan.longest_lag, plan.sample_rate, plan.band)
    values, spread = (
        stacking.real_spectrum(own, sums.lag.values, frequency, plan.sample_rate)
        for own in (mean, deviations)
    )
    stations = np.column_stack([sums["first"].values, sums["second"].values]).astype(str)
    return Spectra(frequency, sums.distance.values, values, spread, stations)


def _fit_coherent(
    spectra: Spectra, frequency: Array, plan: Plan, reference: Array | None
) -> tuple[Spectra, Curve, list[str]]:
    """Fit, then again without any station that records its own noise or is wired backwards."""
    assert spectra.stations is not None and spectra.deviations is not None
    curve = fit_curve(spectra, frequency, np.array(plan.velocity_range), reference)
    names = np.unique(spectra.stations)
    member = np.any(spectra.stations[:, :, None] == names, axis=1)
    weights = curve.model / curve.variance
    gains = (
        np.sum(weights * spectra.values, 1) @ member / (np.sum(weights * curve.model, 1) @ member)
    )
    weak = gains < WEAKEST_STATION * np.median(gains)
    kept = ~member[:, weak].any(1)
    if kept.all() or not kept.any() or np.all(curve.flags & Flag.NO_SIGNAL):
        return spectra, curve, []
    spectra = replace(
        spectra,
        distance=spectra.distance[kept],
        values=spectra.values[kept],
        deviations=spectra.deviations[:, kept],
        stations=spectra.stations[kept],
    )
    return (
        spectra,
        fit_curve(spectra, frequency, np.array(plan.velocity_range), reference),
        list(names[weak]),
    )


def _curve_variables(curve: Curve, plan: Plan) -> dict[str, Any]:
    # Without signal, the curvature of the fit says nothing; the band is all that was searched.
    blind = (curve.flags & Flag.NO_SIGNAL) > 0
    slowest, fastest = plan.velocity_range
    lower = np.where(blind, np.minimum(curve.velocity, slowest), curve.lower)
    upper = np.where(blind, np.maximum(curve.velocity, fastest), curve.upper)
    meanings = {
        "flag_masks": np.array([flag.value for flag in Flag], np.int8),
        "flag_meanings": " ".join(str(flag.name).lower() for flag in Flag),
    }
    return {
        "velocity": ("frequency", curve.velocity, {"units": "m/s", "long_name": "phase velocity"}),
        "velocity_lower": ("frequency", lower, {"units": "m/s", "long_name": "2.5% bound"}),
        "velocity_upper": ("frequency", upper, {"units": "m/s", "long_name": "97.5% bound"}),
        "resolved": ("frequency", curve.flags == 0),
        "flags": ("frequency", curve.flags, meanings),
    }


def _misfit_image(spectra: Spectra, curve: Curve, plan: Plan) -> dict[str, Any]:
    """The squared residual of each trial velocity, over the power of data and model."""
    velocities = np.geomspace(*plan.velocity_range, IMAGE_POINTS)
    product, power = spectra.match(velocities, curve.variance)
    amplitude, data = (
        curve.amplitude[:, None],
        np.sum(spectra.values**2 / curve.variance, 0)[:, None],
    )
    misfit = (data - 2 * amplitude * product + amplitude**2 * power) / (data + amplitude**2 * power)
    return {
        "misfit": (("misfit_frequency", "trial_velocity"), misfit, {"units": "1"}),
        "misfit_frequency": ("misfit_frequency", spectra.frequency, {"units": "Hz"}),
        "trial_velocity": ("trial_velocity", velocities, {"units": "m/s"}),
    }


def _doubts(result: xr.Dataset) -> list[str]:
    doubts = []
    paired = {*result["first"].values, *result["second"].values}
    for station in result.station.values:
        own = result.sel(station=station)
        if station not in paired:
            reason = str(own.windows.drop_sel(status="used").idxmax().item())
            cause = {"flat": "it is dead (flat)", "transient": "it is full of transients"}
            doubts.append(
                f"{station} is left out: "
                f"{cause.get(reason, 'its record does not overlap the others')}."
            )
        elif own.incoherent:
            doubts.append(
                f"{station} is left out: it does not match the others. "
                "Check its sensor, polarity and clock."
            )
    if not result.resolved.any():
        doubts.append(
            "The curve is unresolved at every frequency. Add longer records or more stations, "
            "or try another band."
        )
    return doubts
