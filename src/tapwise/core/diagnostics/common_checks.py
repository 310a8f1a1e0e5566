"""Tests of an input and of a model's residual that `fit` and `track` share, and their findings."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tapwise.core.diagnostics import tap_tests
from tapwise.core.diagnostics.residual_tests import ResidualTests
from tapwise.core.findings import Finding, FindingType
from tapwise.core.numerics.arrays import Array
from tapwise.core.records.signals import Paired, Signals

SLOW_DRIFT = FindingType(
    "slow-drift", "note", "{channel!r} drifts slowly, and the bands allow for that."
)
POOR_EXCITATION = FindingType(
    "poor-excitation",
    "failure",
    "The input excites only {excited} of {possible} combinations of taps, so the prior decides "
    "the rest.",
    "Use a broader-band input (noise, PRBS or a sweep) and inputs that differ from one another, "
    "or decimate ({option.decimate}). If the record starts at rest, say so ({option.at_rest}).",
)
CUT_SHORT = FindingType(
    "response-cut-short",
    "failure",
    "The response of {channel!r} is cut short: it has not died away by lag {last_lag}.",
    "Use more taps ({option.taps}), or decimate the signals ({option.decimate}).",
)
EARLY_RESPONSE = FindingType(
    "response-before-first-lag",
    "failure",
    "Part of the response of {channel!r} comes at lag {lag}, before the lags that were fitted.",
    "Give an earlier first lag ({option.first_lag}), and enough taps.",
)
RESIDUAL_FOLLOWS_INPUT = FindingType(
    "residual-follows-input",
    "failure",
    "The residual of {channel!r} still follows the input, {where}, so the model misses part of "
    "the response.",
    "Use more taps ({option.taps}), or decimate ({option.decimate}). A system that is not linear "
    "needs a smaller input.",
)
UNMODELLED_FEEDBACK = FindingType(
    "feedback-unmodelled",
    "failure",
    "The input follows the noise in {channel!r}, as under feedback, and this fit cannot allow for "
    "it. It may simulate records like this one, but it is not the plant's response.",
    "Use fit with its default prior and noise order, or fit from the set point. If the output was "
    "recorded ahead of the input, give an earlier first lag ({option.first_lag}).",
)
LAGS, MOST_ROWS, FEWEST_ROWS_PER_LAG = 16, 20_000, 6
CLEAR_GAIN = 10 * LAGS  # in twice the log likelihood; chance gives about LAGS
CLEAR_RATIO = 5
SWAPPED = FindingType(
    "signals-swapped",
    "warning",
    "{input!r} follows {channel!r}, and not the other way round. The input and the output seem to "
    "be swapped.",
    "Exchange them, and try again.",
)


def check_excitation(name: str, signals: Signals, output: int, lags: range) -> list[Finding]:
    """A failure if the input excites too few combinations of a finite response's taps."""
    excited, possible = tap_tests.excited_directions(signals, output, lags)
    inputs = len(signals.u.values)
    is_poor = excited <= possible * max(inputs - 1, 1) // max(inputs, 2) and excited < possible
    return [POOR_EXCITATION(name, excited=excited, possible=possible)] if is_poor else []


def check_distinct_inputs(name: str, signals: Signals) -> list[Finding]:
    """Steps or hits that come together in two inputs cannot be told apart."""
    values = signals.u.values[:, signals.u.known.all(0)]
    centred = values - values.mean(1, keepdims=True)
    powers = np.linalg.eigvalsh(centred.conj() @ centred.T)
    distinct = int(np.sum(powers > tap_tests.WEAKEST_EXCITATION * powers.mean()))
    if distinct == len(powers):
        return []
    return [POOR_EXCITATION(name, excited=distinct, possible=len(powers))]


def check_residual(
    name: str, tests: ResidualTests, lags: range, *, is_finite: bool, test_tail: bool = True
) -> list[Finding]:
    """`is_finite` says that the model has nothing beyond `lags`."""
    lag = tests.follows_input(lags[-1])
    has_tail = lag is None and test_tail and tests.has_slow_tail(lags)
    if lag is not None and lag < lags[0]:
        return [EARLY_RESPONSE(name, lag=lag)]
    if is_finite and (has_tail or (lag is not None and lag > lags[-1])):
        return [CUT_SHORT(name, last_lag=lags[-1])]
    if lag is None and not has_tail:
        return []
    where = "slowly" if lag is None else f"most at lag {lag}"
    return [RESIDUAL_FOLLOWS_INPUT(name, where=where, lag=lag)]


def swapped(paired: Paired) -> list[Finding]:
    """A warning if the input follows the output. Only for a failed fit: feedback does that too.

    A cause's past helps to predict its effect, and not the other way round (Granger 1969).
    """
    inputs, outputs = paired.inputs, paired.outputs
    if len(inputs.names) > 1 or len(outputs.names) > 1:
        return []
    longest = int(np.argmax(outputs.lengths))
    length = min(inputs.lengths[longest], outputs.lengths[longest], MOST_ROWS)
    if length < FEWEST_ROWS_PER_LAG * LAGS:
        return []
    series = (side.arrays[longest][:length, 0] for side in (inputs, outputs))
    u, y = (sliding_window_view(values, LAGS + 1) for values in series)
    is_whole = np.isfinite(u + y).all(1)
    if is_whole.sum() < FEWEST_ROWS_PER_LAG * LAGS:
        return []
    u, y = (_standardised(rows[is_whole]) for rows in (u, y))
    is_swapped = _gain(y, u) > max(CLEAR_GAIN, CLEAR_RATIO * _gain(u, y))
    return [SWAPPED(outputs.names[0], input=inputs.names[0])] if is_swapped else []


def _standardised(rows: Array) -> Array:
    rows = rows - rows.mean()
    return rows / (np.abs(rows).max() or 1)


def _gain(cause: Array, effect: Array) -> float:
    """How much better the past of both predicts the `effect` than its own past does."""
    own, target = np.column_stack([effect[:, :-1], np.ones(len(effect))]), effect[:, -1]
    alone, together = (
        np.sum(np.abs(target - past @ np.linalg.lstsq(past, target)[0]) ** 2) + 1e-12
        for past in (own, np.hstack([own, cause[:, :-1]]))
    )
    return float(len(target) * np.log(alone / together))
