"""From the pairs' sums to the dataset that `tapwise.dispersion` returns."""

import logging
from dataclasses import astuple
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from tapwise.ambient import long_names
from tapwise.ambient.checks import checks, noise_and_station_variables
from tapwise.ambient.correlate.plan import WindowPlan
from tapwise.ambient.correlate.sums import plan_of
from tapwise.ambient.invert.array_fit import ArrayFit, ArrayProblem
from tapwise.ambient.invert.curve import Curve, Flag
from tapwise.ambient.invert.per_pair import pair_curves
from tapwise.ambient.measure import ccf_response, coherency_of, mir_response, station_power
from tapwise.ambient.model.laplace import Search
from tapwise.core.findings import findings_of, report, with_findings
from tapwise.core.numerics.arrays import Array
from tapwise.core.results import stored_form
from tapwise.errors import TapwiseError

log = logging.getLogger(__name__)
ESTIMATORS = ("mir", "ccf")
FEWEST_GROUPS = 4
SAME_RECORD = 1 - 1e-6  # as a correlation
CURVE_POINTS, IMAGE_POINTS = 100, 400
COPIED = ("first", "second", "distance", "azimuth", "position", "channel", "windows")


def fit_sums(
    sums: xr.Dataset, *, estimator: str, reference: Array | None, per_pair: bool = False
) -> xr.Dataset:
    plan = plan_of(sums)
    sums, frequency = _usable_pairs(sums, plan), np.geomspace(*plan.band, CURVE_POINTS)
    result = sums[list(COPIED)].assign(
        pair_windows=sums["count"].sum("group").assign_attrs(units="windows")
    )
    fits: dict[str, ArrayFit] = {}
    # The matrices are small. More threads would only wait for each other on a busy machine.
    with threadpool_limits(1):
        for name in sorted(ESTIMATORS, key=lambda name: name != estimator):
            log.info("fitting the curve to %s", name.upper())
            mean, deviations = _responses(sums, plan, name)
            result = result.assign(_response_variables(name, mean, deviations))
            coherency = coherency_of(sums, name, mean, deviations)
            problem = ArrayProblem(coherency, frequency, np.array(plan.velocity_range), reference)
            fit = problem.fit_like(fits[estimator]) if fits else problem.fit(station_power(sums))
            fits[name], variables = fit, _curve_variables([fit.curve], plan)
            result = result.assign({f"{key}_{name}": value for key, value in variables.items()})
        fit = fits[estimator]
        result = result.assign(_curve_variables([fit.curve], plan))
        if per_pair:
            log.info("fitting each pair's curve")
            curves = pair_curves(fit, coherency.stations, frequency)
            variables = _curve_variables(curves, plan, "pair")
            result = result.assign({f"pair_{key}": variable for key, variable in variables.items()})

    result = result.assign(_misfit_image(fit.attempts[0].search, plan)).assign_coords(
        frequency=("frequency", frequency, {"units": "Hz"}),
        lag=sums.lag,
        lag_time=("lag", sums.lag.values / plan.sample_rate, {"units": "s"}),
    )
    result = result.assign(noise_and_station_variables(fit, sums, frequency))
    result = stored_form.with_long_names(result, long_names.RESULT)
    found = list(checks(result, fit))
    report(*found)
    result.attrs = {
        key: sums.attrs[key] for key in ("one_bit", "coordinate_units", "responses_removed")
    }
    return with_findings(result, [*findings_of(sums), *found]).assign_attrs(
        stored_form.provenance("dispersion"),
        estimator=estimator,
        band=list(plan.band),
        velocity_range=list(plan.velocity_range),
        window_seconds=plan.window,
        sample_rate=plan.sample_rate,
        reference_used=int(reference is not None),
    )


def _usable_pairs(sums: xr.Dataset, plan: WindowPlan) -> xr.Dataset:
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
    sums = sums.isel(pair=usable.values)
    _refuse_copies(sums)
    return sums


def _refuse_copies(sums: xr.Dataset) -> None:
    """No wave field gives two stations the same record, and nothing says whose it is."""
    shared, power = sums.cross.sel(lag=0).sum("group"), sums.auto.isel(shift=0).sum("group")
    if (is_copy := (abs(shared) >= SAME_RECORD * power).values).any():
        first, second = (sums[end].values[is_copy][0] for end in ("first", "second"))
        raise TapwiseError(
            f"The stations {first} and {second} have one and the same recording. Leave out the "
            "one that is a copy."
        )


def _responses(sums: xr.Dataset, plan: WindowPlan, name: str) -> tuple[Array, Array]:
    """The means (pair, lag) and their deviations (pair, group, lag)."""
    lagged = sums[["auto", "cross", "skew", "ccf", "count"]].reset_coords(drop=True)
    pairs = (lagged.isel(pair=index) for index in range(sums.sizes["pair"]))
    each = [
        mir_response(pair, plan.samples) if name == "mir" else ccf_response(pair) for pair in pairs
    ]
    mean, deviations = map(np.array, zip(*each, strict=True))
    return mean, deviations


def _response_variables(name: str, mean: Array, deviations: Array) -> dict[str, Any]:
    if name == "mir":  # which uses each window in both directions
        mean, deviations = ((response + response[..., ::-1]) / 2 for response in (mean, deviations))
    return {
        name: stored_form.quantity("pair lag", mean),
        f"{name}_std": stored_form.quantity("pair lag", np.linalg.norm(deviations, axis=1)),
    }


def _curve_variables(curves: list[Curve], plan: WindowPlan, *over: str) -> dict[str, Any]:
    """The stored variables of one curve, or of several `over` a dimension."""
    dims, shape = (*over, "frequency"), [len(curves)] * len(over) + [-1]
    curve = Curve(*(np.reshape(field, shape) for field in zip(*map(astuple, curves), strict=True)))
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
        "velocity": (dims, curve.velocity, {"units": "m/s"}),
        "velocity_lower": (dims, lower, {"units": "m/s"}),
        "velocity_upper": (dims, upper, {"units": "m/s"}),
        "resolved": (dims, curve.flags == 0),
        "flags": (dims, curve.flags, meanings),
    }


def _misfit_image(search: Search, plan: WindowPlan) -> dict[str, Any]:
    """The squared residual of J0 at each trial velocity, over the power of data and model."""
    spectra = search.model.coherency.real
    velocities = np.geomspace(*plan.velocity_range, IMAGE_POINTS)
    variance = search.model.coherency.scatter()
    product, power = spectra.match(velocities, variance)
    amplitude = np.exp(search.model.blocks.evaluate("amplitude", search.parameters))
    data = np.sum(spectra.values**2 / variance, 0)[:, None]
    misfit = (data - 2 * amplitude * product + amplitude**2 * power) / (data + amplitude**2 * power)
    return {
        "misfit": (("misfit_frequency", "trial_velocity"), misfit, {"units": "1"}),
        "misfit_frequency": ("misfit_frequency", spectra.frequency, {"units": "Hz"}),
        "trial_velocity": ("trial_velocity", velocities, {"units": "m/s"}),
    }
