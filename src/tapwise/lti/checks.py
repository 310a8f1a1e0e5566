"""The checks of `fit` that need a model's insides. `core/checks/` judges the finished result."""

import numpy as np

from tapwise.core.diagnostics import common_checks, tap_tests
from tapwise.core.diagnostics.residual_tests import ResidualTests
from tapwise.core.findings import Finding, FindingType
from tapwise.lti.engines.interface import Response, Task
from tapwise.lti.feedback import Loop
from tapwise.lti.second_opinions import unstable_pole

UNEXCITED_LOOP = FindingType(
    "loop-unexcited",
    "failure",
    "The input is an exact function of {channel!r}, as under feedback with no excitation. Such a "
    "record cannot identify the plant: it shows the controller's inverse.",
    "Change the set point or add a dither, and record again.",
)
FEEDBACK = FindingType(
    "feedback",
    "warning",
    "There is feedback from {channel!r} to the input. The fit allows for it{assumption}. Even a "
    "true model simulates such a record poorly.",
    "If there was no loop, the input is noisy or the output was recorded early: give an earlier "
    "first lag ({option.first_lag}).",
)
INTEGRATOR = FindingType(
    "integrator",
    "warning",
    "{channel!r} integrates its input, or settles far too slowly for this record to tell. Its taps "
    "level off, and its gain is infinite.",
    "If it should settle, record for longer.",
)
NOT_SETTLED = FindingType(
    "not-settled",
    "failure",
    "The record ends long before {channel!r} settles, so its gain is a guess and it may integrate.",
    "Record for at least three times its slowest time constant.",
)
UNSTABLE = FindingType(
    "unstable-plant",
    "failure",
    "{channel!r} comes from an unstable plant, with a pole of size about {pole:.4g}, such as a "
    "controller can hold. Its impulse response grows without end, and this result is not it.",
    "Fit the closed loop instead, with the set point as the input.",
)
TAPS_TRUNCATED = FindingType(
    "taps-truncated",
    "warning",
    "The response of {channel!r} has not died away by lag {last_lag}. The taps show only its "
    "beginning. The gain, the predictions and the frequency response include the rest.",
    "To see all of it, use more taps ({option.taps}), or decimate ({option.decimate}).",
)
RECORD_LEVELS = FindingType(
    "record-levels", "note", "Each record of {channel!r} has its own level."
)
TREND = FindingType("trend", "note", "{channel!r} has a linear trend of {slope:.3g} per sample.")


def checks(task: Task, response: Response, loop: Loop) -> list[Finding]:
    """The warnings and failures. An unstable plant is named in place of its symptoms."""
    found = _symptoms(task, response, loop)
    is_doubtful = loop != "open" or any(finding.severity == "failure" for finding in found)
    if is_doubtful and loop != "unexcited" and (pole := unstable_pole(task)):
        return [UNSTABLE(task.name, pole=pole)]
    return found


def _symptoms(task: Task, response: Response, loop: Loop) -> list[Finding]:
    name, alignment, engine = task.name, task.alignment, response.engine
    taps = response.taps.head(task.options.taps or response.taps.mean.shape[1])
    if loop in ("unexcited", "unmodelled"):
        return [
            UNEXCITED_LOOP(name) if loop == "unexcited" else common_checks.UNMODELLED_FEEDBACK(name)
        ]
    lags = range(task.lags.start, task.lags.start + taps.mean.shape[1])
    earliest = alignment.earliest_lag + (loop == "instant" and not lags.start)
    tests = ResidualTests(
        task.signals,
        task.output,
        response.decomposition,
        earliest,
        alignment.survey.look_ahead,
        response.parameters,
    )
    found = engine.checks(task, response, tests)
    if loop != "open":
        assumption = (
            ", and takes the plant to have no response at lag 0" if loop == "instant" else ""
        )
        found.append(FEEDBACK(name, assumption=assumption))
    found += _check_tail(name, response, lags)
    test_tail = task.length_is_given or not engine.finds_slow_tails
    return found + common_checks.check_residual(
        name, tests, lags, is_finite=engine.is_finite, test_tail=test_tail
    )


def notes(task: Task, response: Response) -> list[Finding]:
    """Notes on what the model allowed for, and the engine's own findings."""
    name, scale, found = task.name, task.signals.y.scale[task.output], []
    if response.has_record_levels and len(task.signals.lengths) > 1:
        found.append(RECORD_LEVELS(name))
    if response.trend is not None and not response.integrates.any():
        found.append(TREND(name, slope=response.trend * scale))
    return found + list(response.findings)


def _check_tail(name: str, response: Response, lags: range) -> list[Finding]:
    taps = response.taps.head(len(lags))
    if response.integrates.any() or response.is_extrapolated:
        return [INTEGRATOR(name) if response.integrates.any() else NOT_SETTLED(name)]
    missing = np.abs(taps.gain - taps.mean.sum(1))
    least = tap_tests.TAIL_SHARE * np.abs(taps.mean.cumsum(1)).max(1)
    lacks_gain = np.any(missing > np.maximum(least, np.sqrt(taps.gain_variance)))
    if lacks_gain or (len(lags) > 1 and tap_tests.is_cut_short(taps.mean, taps.std)):
        kind = common_checks.CUT_SHORT if response.engine.is_finite else TAPS_TRUNCATED
        return [kind(name, last_lag=lags[-1])]
    return []
