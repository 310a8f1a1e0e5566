"""What one output's tuned model allowed for, and whether a simpler estimator beats it."""

import numpy as np

from tapwise.core.constants import NEGLIGIBLE_NOISE, SPECTRUM_ROWS
from tapwise.core.diagnostics.common_checks import SLOW_DRIFT
from tapwise.core.findings import Finding, FindingType
from tapwise.core.noise.whitening import convolved
from tapwise.core.records.signals import Signals
from tapwise.ltv.engines.spline.solved import Solved
from tapwise.ltv.second_opinion import recursive_error_ratio
from tapwise.ltv.settings import SETTINGS
from tapwise.ltv.tuning.excitation import input_band

PHASE_WANDERS = FindingType(
    "phase-wanders",
    "note",
    "The phase of {channel!r} wanders by {spread:.2g} rad (rms), in all taps alike, as an "
    "oscillator's does. The taps include that, and the law does not.",
)
NARROW_BAND = FindingType(
    "input-narrow-band",
    "note",
    "{channel!r} has power only from {lowest:,.5g} to {highest:,.5g} {unit}, so the response is "
    "known only in that band. Single taps are uncertain, and the predicted output is not.",
)
BEATEN = FindingType(
    "beaten-by-rls",
    "failure",
    "A plain adaptive filter (RLS) leaves {decibels:.1f} dB less of {channel!r} than this result "
    "does, so the model misses part of the change.",
    "Track a shorter piece of the record, or fewer taps ({option.taps}).",
)


def model_findings(solved: Solved, name: str) -> list[Finding]:
    design, found = solved.design, []
    if design.phase is not None:
        found.append(PHASE_WANDERS(name, spread=np.std(design.phase.mean[design.usable])))
    if design.basis.has_level:
        found.append(SLOW_DRIFT(name))
    if (ratio := _against_rls(solved)) < SETTINGS.recursive_lead:
        found.append(BEATEN(name, decibels=-10 * np.log10(ratio)))
    return found


def _against_rls(solved: Solved) -> float:
    """On the same samples, with the same noise filter and weights."""
    design, residual = solved.design, solved.whitened_fit()[1]
    rows = np.flatnonzero(design.usable)
    first = max(len(rows) - SETTINGS.recursive_rows, 0) // 2
    at = np.arange(rows[first], rows[min(first + SETTINGS.recursive_rows, len(rows) - 1)])
    is_whole = design.signals.rows(design.output, design.lags, len(design.a) - 1)[at]
    is_whole[: len(design.a)] = False
    is_short = is_whole.sum() < max(SPECTRUM_ROWS, SETTINGS.rows_per_tap * len(design.support))
    if is_short or solved.static.noise_variance < NEGLIGIBLE_NOISE**2:
        return 1.0
    table = np.column_stack([design.tap_rows(at), design.signals.y.values[design.output, at]])
    table[:, -1] -= solved.solution.level
    white = np.column_stack([convolved(column, design.a) for column in table.T])
    white = (white * design.weights[at, None])[is_whole]
    return recursive_error_ratio(white[:, :-1], white[:, -1], residual[at][is_whole])


def band_findings(signals: Signals, names: list[str], rate: float | None) -> list[Finding]:
    found, unit = [], "Hz" if rate else "cycles per sample"
    for source, name in enumerate(names):
        if band := input_band(signals, source):
            lowest, highest = np.multiply(band, rate or 1)
            found.append(NARROW_BAND(name, lowest=lowest, highest=highest, unit=unit))
    return found
