"""What the fit found out about the noise and the stations, as variables and as findings."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from scipy.interpolate import make_interp_spline

from tapwise.ambient.correlate.sums import plan_of
from tapwise.ambient.invert.array_fit import ArrayFit, Attempt
from tapwise.ambient.invert.curve import Flag
from tapwise.ambient.invert.hypotheses import Hypothesis
from tapwise.ambient.model.beam import lobe
from tapwise.ambient.model.harmonics import ORDERS
from tapwise.ambient.model.laplace import Search
from tapwise.core.findings import Finding, FindingType
from tapwise.core.numerics.arrays import Array, runs
from tapwise.core.results.stored_form import quantity

STEADY_TONE = 0.5  # of a station's windows: a tone in fewer is masked without a warning
# Of the frequencies. Misfit at fewer, as is usual at the top of a band, is only flagged.
NOTABLE_SHARE = 1 / 3
CAUSES = {
    "polarity": "reversed polarity",
    "clock": "a clock offset",
    "sensor": "a different sensor response",
    "sound": "uneven ground or noise",
}
STATION_UNUSED = FindingType("station-unused", "warning", "{channel} is left out: {cause}.")
STATION_INCOHERENT = FindingType(
    "station-incoherent",
    "warning",
    "{channel} is left out: it matches no other.",
    "Check its sensor and clock.",
)
FAULT = "{channel} {has} {cause}. {consequence}"
CODES = {
    "polarity": "station-reversed",
    "clock": "station-clock-offset",
    "sensor": "station-sensor-differs",
}
FAULTS = {
    kind: FindingType(
        code, "warning", FAULT, meaning=f"A station has, or may have, {CAUSES[kind]}."
    )
    for kind, code in CODES.items()
}
SOUND = "{channel} is taken to be sound. The data cannot tell {rivals}, and the band holds both."
FAULT_POSSIBLE = FindingType("station-taken-as-sound", "note", SOUND)
TONES = FindingType(
    "tones-masked", "warning", "Steady tones, as from a machine, are masked at {where} Hz."
)
SHARED_NOISE = FindingType(
    "shared-noise",
    "warning",
    "The channels share noise, about {share:.0%} of their power, which the fit allows for.",
    "Check their wiring and power supply.",
)
NOT_ONE_MODE = FindingType(
    "not-one-mode",
    "warning",
    "One mode does not explain the data from {where} Hz, which is left unresolved.",
)
UNRESOLVED = FindingType(
    "curve-unresolved", "failure", "The curve is unresolved at every frequency.", "{cure}"
)
BEARINGS = np.arange(0.0, 360, 5)


def noise_and_station_variables(
    fit: ArrayFit, sums: xr.Dataset, frequency: Array
) -> dict[str, Any]:
    best = fit.attempts[0]
    measured, shared = best.search.model.coherency.frequency, np.zeros(len(frequency))
    if best.hypothesis.terms.second == 0:
        size = best.search.model.blocks.evaluate("second", best.search.parameters)[:, 0]
        shared = np.interp(frequency, measured, size.clip(min=0))
    return {
        **direction_variables(best.search, frequency),
        **_stations(best, sums.sizes["station"]),
        **_tones(sums),
        "shared_noise": quantity("frequency", shared),
    }


def checks(result: xr.Dataset, fit: ArrayFit) -> Iterator[Finding]:
    yield from _left_out(result)
    yield from _corrections(result, fit)
    yield from _wavefield(result, fit.attempts[0].hypothesis)
    if not result.resolved.any():
        yield UNRESOLVED(cure=_cure(result, fit))


def _stations(attempt: Attempt, count: int) -> dict[str, Any]:
    (faults, _, left_out), search = attempt.hypothesis, attempt.search
    having = {kind: [fault.station for fault in faults if fault.kind == kind] for kind in CAUSES}
    offsets, highest = np.zeros(count), search.model.coherency.frequency[-1]
    for number, fault in enumerate(fault for fault in faults if fault.kind != "polarity"):
        if fault.kind == "clock":
            added = search.model.blocks.evaluate(f"phase {number}", search.parameters)[-1, 0]
            offsets[fault.station] = fault.size - added / (2 * np.pi * highest)
    return {
        "incoherent": ("station", np.isin(range(count), left_out)),
        "reversed": ("station", np.isin(range(count), having["polarity"])),
        "different_sensor": ("station", np.isin(range(count), having["sensor"])),
        "clock_offset": quantity("station", offsets, "s"),
    }


def _tones(sums: xr.Dataset) -> dict[str, Any]:
    plan, windows = plan_of(sums), np.maximum(sums.windows.sel(status="used").values, 1)
    share = np.max(sums.tonal.values / windows[:, None], axis=0)
    share[(plan.frequency < plan.band[0]) | (plan.frequency > plan.band[1])] = 0
    spans = [slice(*span) for span in runs(share > 0)]
    centres = [np.average(plan.frequency[span], weights=share[span]) for span in spans]
    return {
        "tone": quantity("tone", np.array(centres), "Hz"),
        "tone_share": quantity("tone", np.array([share[span].max() for span in spans])),
    }


def _left_out(result: xr.Dataset) -> Iterator[Finding]:
    paired = {*result["first"].values, *result["second"].values}
    causes = {"flat": "it is dead (flat)", "transient": "it is full of transients"}
    for station, incoherent in zip(result.station.values, result.incoherent.values, strict=True):
        if station not in paired:
            reason = result.windows.sel(station=station).drop_sel(status="used").idxmax().item()
            cause = causes.get(str(reason), "its record does not overlap the others")
            yield STATION_UNUSED(str(station), cause=cause)
        elif incoherent:
            yield STATION_INCOHERENT(str(station))


def _corrections(result: xr.Dataset, fit: ArrayFit) -> Iterator[Finding]:
    names, stations = result.station.values, np.unique(fit.attempts[0].model.coherency.stations)
    accounts = [{f.station: f.kind for f in attempt.hypothesis.faults} for attempt in fit.attempts]
    for station in sorted(set().union(*accounts)):
        kind, *rivals = dict.fromkeys(account.get(station, "sound") for account in accounts)
        name, cause, values = str(names[station]), CAUSES[kind], {}
        has, consequence = "has", "The curve is corrected for it."
        doubt = f"{cause} from {' or '.join(CAUSES[rival] for rival in rivals)}"
        if kind == "sound":
            yield FAULT_POSSIBLE(name, rivals=doubt)
            continue
        if rivals:
            has, consequence = "may have", f"The data cannot tell {doubt}, and the band holds both."
        if kind == "clock":
            values["seconds"] = offset = float(result.clock_offset[station])
            cause += f" of {abs(offset):.2g} s ({'ahead' if offset > 0 else 'behind'})"
        if len(stations) == 2:
            cause += f" against {names[stations[stations != station][0]]}; either could be at fault"
        words = {"has": has, "cause": cause, "consequence": consequence}
        yield FAULTS[kind](name, is_sure=not rivals, **words, **values)


def _wavefield(result: xr.Dataset, hypothesis: Hypothesis) -> Iterator[Finding]:
    if len(tones := result.tone.values[result.tone_share.values >= STEADY_TONE]):
        yield TONES(where=", ".join(f"{tone:.3g}" for tone in tones))
    if result.shared_noise.any():
        yield SHARED_NOISE(share=float(result.shared_noise.mean()))
    frequency = result.frequency.values
    is_flagged = result["flags"].values & Flag.NOT_ONE_MODE > 0
    if is_flagged.mean() >= NOTABLE_SHARE or (is_flagged.any() and hypothesis.terms.second):
        spans = [f"{frequency[a]:.3g} to {frequency[b - 1]:.3g}" for a, b in runs(is_flagged)]
        yield NOT_ONE_MODE(where=", ".join(spans))


def _cure(result: xr.Dataset, fit: ArrayFit) -> str:
    rivals = {CAUSES[fault.kind] for attempt in fit.attempts for fault in attempt.hypothesis.faults}
    cures = {
        Flag.NO_SIGNAL: "Add longer records or more stations, or try another band.",
        Flag.WAVELENGTH_TOO_LONG: "The waves are too long. Raise the band, or widen the array.",
        Flag.OTHER_BRANCH: "Several curves fit"
        + (f", some with {' or '.join(sorted(rivals))}" if rivals else "")
        + ". Lower the band, add a station, or give a reference curve.",
        Flag.OUTSIDE_VELOCITY_RANGE: "Check the coordinates' units, or widen the velocity range.",
        Flag.NOISE_DIRECTION: "These stations cannot tell the noise's direction from the velocity. "
        "Add one off their line.",
        Flag.NOT_ONE_MODE: "Check the coordinates, or try another band.",
    }
    counts = {flag: np.count_nonzero(result["flags"].values & flag) for flag in Flag}
    if counts[Flag.NO_SIGNAL] > result.sizes["frequency"] / 2:
        return cures[Flag.NO_SIGNAL]
    # Long waves are seldom the whole cause, since one-sided noise makes them look longer.
    counts[Flag.WAVELENGTH_TOO_LONG] //= 4
    return cures[max(counts, key=counts.__getitem__)]


def direction_variables(search: Search, frequency: Array) -> dict[str, Any]:
    harmonics, measured = search.model.harmonics, search.model.coherency.frequency
    power = make_interp_spline(measured, _power(search), 1)(frequency.clip(*measured[[0, -1]]))
    resultant = np.abs(power @ np.exp(1j * np.radians(BEARINGS))) / power.sum(1)
    axis = np.degrees(harmonics.axis) % 180 if harmonics.is_line else np.nan
    return {
        "back_azimuth": quantity("back_azimuth", BEARINGS, "degrees"),
        "noise_power": quantity("frequency back_azimuth", power),
        "noise_direction": quantity("frequency", BEARINGS[power.argmax(1)], "degrees"),
        "one_sidedness": quantity("frequency", resultant),
        "line_azimuth": quantity("", axis, "degrees"),
    }


def _power(search: Search) -> Array:
    """(measured frequency, bearing), over its mean."""
    harmonics, blocks = search.model.harmonics, search.model.blocks
    value = {name: blocks.evaluate(name, search.parameters) for name in blocks}
    headings = np.radians(BEARINGS + 180)
    # Lanczos's factors keep the cut-off series from ringing.
    waves = harmonics.waves(headings) * np.sinc(harmonics.orders / (ORDERS + 1))
    power = np.exp(value["amplitude"]) * np.maximum(1 + 2 * value["harmonics"] @ waves.T, 0)
    if search.model.terms.has_beam:
        centres = [value["heading"]]
        if harmonics.is_line:
            centres.append(2 * harmonics.axis - value["heading"])
        lobes = [lobe(headings, centre, value["concentration"])[:, 0] for centre in centres]
        power += value["beam"].clip(min=0) * len(headings) * np.mean(lobes, axis=0)
    return power / power.mean(1, keepdims=True)
