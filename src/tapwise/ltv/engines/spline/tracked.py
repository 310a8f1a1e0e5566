"""The spline's result, with the notes and checks that only it can give."""

from dataclasses import dataclass
from itertools import compress

import numpy as np
import xarray as xr
from scipy import signal

from tapwise.core.align.alignment import Alignment
from tapwise.core.constants import NEGLIGIBLE_NOISE, ROWS_PER_TERM, SPECTRUM_ROWS, WHITENING_FLOOR
from tapwise.core.diagnostics import common_checks, tap_tests
from tapwise.core.findings import Finding, FindingType
from tapwise.core.noise.whitening import convolved
from tapwise.core.numerics.arrays import Array
from tapwise.ltv.engines.interface import Tracked
from tapwise.ltv.engines.spline.model.solved import Solved
from tapwise.ltv.engines.spline.plan import tones_in
from tapwise.ltv.engines.spline.settings import SETTINGS
from tapwise.ltv.engines.spline.stored import spline_variables
from tapwise.ltv.engines.spline.tuning import lag_choice

PHASE_WANDERS = FindingType(
    "phase-wanders",
    "note",
    "The phase of {channel!r} wanders by {spread:.2g} rad (rms), in all taps alike, as an "
    "oscillator's does. The taps include that, and the law does not.",
)
BEATEN = FindingType(
    "beaten-by-rls",
    "failure",
    "A plain adaptive filter (RLS) leaves {decibels:.1f} dB less of {channel!r} than this result "
    "does, so the model misses part of the change.",
    "Track a shorter piece of the record, or fewer taps ({option.taps}).",
)
CONSTANT_INPUT_SIZE = FindingType(
    "input-size-constant",
    "note",
    "The size of {channel!r} hardly changes, so a fluctuation too fast to follow cannot be told "
    "from noise.",
    "To see one, use an input whose size varies.",
)


@dataclass(frozen=True)
class SplineTracked(Tracked):
    """`usual_errors` (time, output) is its `scatter`. `spreads` has, for each output, the root mean
    squares over time of the taps and of their errors: (input, lag).
    """

    spreads: list[tuple[Array, Array]]
    usual_errors: Array

    @property
    def scatter(self) -> Array:
        return self.usual_errors

    def suits(self, findings: list[Finding]) -> bool:
        """False if the lags miss part of the response, such as a tail of many weak taps."""
        codes = common_checks.CUT_SHORT.code, common_checks.RESIDUAL_FOLLOWS_INPUT.code
        is_cut = any(finding.code in codes for finding in findings)
        return not is_cut or self.task.options.taps is not None

    def stored(self, alignment: Alignment) -> xr.Dataset:
        """With the carrier offset's error in the bands of still taps. Moving ones absorb it."""
        dataset, lengths = self.dataset, self.task.inputs.lengths
        is_still = (dataset.log_bayes_factor.values < 0) & bool(alignment.carrier.offset)
        for output in (k for k, still in enumerate(is_still) if still):
            if f"phase_std_{output}" in dataset:
                continue
            turn = np.hstack([np.arange(length) - length / 2 + 0.25 for length in lengths])
            std = 2 * np.pi * alignment.carrier.std * np.abs(turn)
            values = {"phase_std": std, "phase_correlation": np.sign(turn * np.roll(turn, 1))}
            wider = dataset.h_std.copy()
            wider[:, output] = np.hypot(
                wider[:, output], std[:, None, None] * abs(dataset.h_mean[:, output])
            )
            dataset = dataset.assign(spline_variables(values, output) | {"h_std": wider})
        return dataset

    def checks(self, alignment: Alignment) -> list[Finding]:
        sizes = np.abs(self.signals.u.values[:, self.signals.u.known.all(0)])
        is_constant = sizes.std(1) < SETTINGS.steady_size * sizes.mean(1)
        constant = compress(self.task.inputs.names, is_constant)
        return super().checks(alignment) + [CONSTANT_INPUT_SIZE(name) for name in constant]

    def residual(self, output: int) -> Array:
        return self._decomposition(output).residual(self.signals, output)[0]

    def _is_cut_short(self, output: int) -> bool:
        if not tap_tests.is_cut_short(*self.spreads[output]):
            return False
        tested = range(self.lags.start, self.lags.stop + SETTINGS.lags_beyond)
        shown = lag_choice.shown_in(self.signals, self.residual(output), tested)
        return bool(shown[len(self.lags) :].any())

    def _check_excitation(self, output: int) -> list[Finding]:
        """A failure for tones alone. The bands and a note say what a narrow band leaves open."""
        found, signals = super()._check_excitation(output), self.signals
        if found and len(signals.u.values) == 1:
            more = range(self.lags.start, self.lags.start + SETTINGS.most_taps)
            return found if tones_in(signals, signals.affordable_lags(more, 2)) else []
        return found


def model_findings(solved: Solved, name: str) -> list[Finding]:
    """What one output's tuned model allowed for, and whether a simpler estimator beats it."""
    design, found = solved.design, []
    if design.phase is not None:
        found.append(PHASE_WANDERS(name, spread=np.std(design.phase.mean[design.usable])))
    if design.basis.has_level:
        found.append(common_checks.SLOW_DRIFT(name))
    if (ratio := _against_rls(solved)) < SETTINGS.recursive_lead:
        found.append(BEATEN(name, decibels=-10 * np.log10(ratio)))
    return found


def _against_rls(solved: Solved) -> float:
    """`recursive_error_ratio` on the same samples, with the same noise filter and weights."""
    design, residual = solved.design, solved.whitened_fit()[1]
    rows = np.flatnonzero(design.usable)
    first = max(len(rows) - SETTINGS.recursive_rows, 0) // 2
    at = np.arange(rows[first], rows[min(first + SETTINGS.recursive_rows, len(rows) - 1)])
    is_whole = design.signals.rows(design.output, design.lags, len(design.a) - 1)[at]
    is_whole[: len(design.a)] = False
    is_short = is_whole.sum() < max(SPECTRUM_ROWS, ROWS_PER_TERM * len(design.support))
    if is_short or solved.static.noise_variance < NEGLIGIBLE_NOISE**2:
        return 1.0
    table = np.column_stack([design.tap_rows(at), design.signals.y.values[design.output, at]])
    table[:, -1] -= solved.solution.level
    white = np.column_stack([convolved(column, design.a) for column in table.T])
    white = (white * design.weights[at, None])[is_whole]
    return recursive_error_ratio(white[:, :-1], white[:, -1], residual[at][is_whole])


def recursive_error_ratio(x: Array, y: Array, residual: Array) -> float:
    """The squared error of recursive least squares (RLS) at its best memory, over the `residual`'s.

    `x` (time, tap) and `y` are whitened. RLS predicts each block of samples from the earlier ones.
    """
    block = max(x.shape[1] // 2, SETTINGS.switch_reach)
    count = len(y) // block
    x, y, residual = (z[: count * block].reshape(count, block, -1) for z in (x, y, residual))
    sums = x.conj().mT @ np.concatenate([x, y], axis=2)
    ridge = (WHITENING_FLOOR * np.mean(np.abs(x) ** 2) + 1e-100) * block * np.eye(x.shape[2])
    later, errors = np.arange(count // 4 + 1, count), []
    for memory in SETTINGS.recursive_memories:
        fading = np.exp(-block / (memory * x.shape[2]))
        past = signal.lfilter([1], [1, -fading], sums, axis=0)[later - 1]
        taps = np.linalg.solve(past[..., :-1] + ridge, past[..., -1:])
        errors.append(np.sum(np.abs(y[later] - x[later] @ taps) ** 2))
    return float((min(errors) + 1e-300) / (np.sum(np.abs(residual[later]) ** 2) + 1e-300))
