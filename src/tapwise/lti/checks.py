"""The checks that each output of `fit` gets, whichever engine fitted it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import signal

from tapwise.core.constants import CLEAR_Z, EXCERPT_ROWS, NOISE_FLOOR
from tapwise.core.diagnostics import common_checks, tap_tests
from tapwise.core.diagnostics.residual_tests import ResidualTests
from tapwise.core.findings import Finding, FindingType
from tapwise.core.noise.lag_moments import HIGHEST_CHOSEN_ORDER
from tapwise.core.noise.whitening import best_autoregression, lag_gram
from tapwise.core.numerics.arrays import Array, delayed
from tapwise.core.numerics.gram import usable_rows
from tapwise.lti.engines.interface import Response, Task
from tapwise.lti.feedback import Loop
from tapwise.lti.second_opinions import unstable_pole
from tapwise.lti.settings import SETTINGS

WIDTHS = 0.5 ** np.arange(1, 6, 0.5)  # as shares of the largest input
LEAST_LOST_SHARE = 0.5  # of the gain, inside the zone
LEAST_GAIN_CHANGE = 0.02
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
NOT_LINEAR = FindingType(
    "not-linear",
    "failure",
    "{channel!r} is not linear in its input: it has a distortion of {share:.0%}, so its response "
    "depends on the size of the test.",
    "Use a smaller input.",
)
DEAD_ZONE = FindingType(
    "dead-zone",
    "failure",
    "{channel!r} is not linear in its input: it hardly responds until {input!r} is about "
    "{width:.2g} from zero, as with friction. Beyond that its gain is about {gain:.3g}.",
    "Test on one side of this dead zone, with an input that stays clear of it.",
)
UNSTABLE = FindingType(
    "unstable-plant",
    "failure",
    "{channel!r} comes from an unstable plant, with a pole of size about {pole:.4g}, such as a "
    "controller can hold. Its impulse response grows without end, and this result is not it.",
    "Fit the closed loop instead, with the set point as the input.",
)
RESPONSE_CHANGES = FindingType(
    "response-changes",
    "failure",
    "The response of {channel!r} differs by {share:.0%} between parts of the record.",
    "If the system changes in time, use track. If it is not linear, use a smaller input.",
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
BANDS_WIDENED = FindingType(
    "bands-widened",
    "note",
    "The response of {channel!r} differs between parts of the record by more than noise explains. "
    "Its bands were made about {factor:.1f} times as wide.",
)


class DeadZone(NamedTuple):
    """In the user's units. `gain` is the slope outside the zone."""

    input: int
    width: float
    gain: float


def dead_zone(task: Task, response: Response) -> DeadZone | None:
    """The zone in which the plant ignores small inputs, as with friction, if there is one.

    With a dead zone of half-width w, the plant feels u - clip(u, -w, w). So the output is regressed
    on the fitted response to u and to that clipped input, for several w.
    """
    signals, decomposition = task.signals, response.decomposition
    # A hit's small inputs are only its sensor's noise, which the plant ignores too.
    is_hit = task.alignment.survey.kind == "hits"
    if is_hit or signals.is_complex or response.taps.tiles is not None:
        return None
    residual, rows = decomposition.residual(signals, task.output)
    rows[EXCERPT_ROWS:] = False
    # A drift may have taken up the misfit, so it is given back, and a new noise filter is fitted.
    residual = residual + decomposition.baseline * response.wanders
    usable = usable_rows(rows, range(HIGHEST_CHOSEN_ORDER + 1))
    if (count := int(usable.sum())) < 4 * HIGHEST_CHOSEN_ORDER:
        return None
    gram = lag_gram(residual - residual[rows].mean(), usable, HIGHEST_CHOSEN_ORDER)
    gram += NOISE_FLOOR * count * np.eye(len(gram))
    noise = replace(decomposition, noise_filter=best_autoregression(gram, count, np.log(count)).a)
    rows, residual = rows[:EXCERPT_ROWS], residual[:EXCERPT_ROWS]

    def white(values: Array) -> Array:
        return noise.whiten(values - values[rows].mean(), rows)

    def through(u: Array, taps: Array) -> Array:
        moves = delayed(u - u.take(signals.starts[0], mode="clip"), task.lags.start)
        return white(signal.oaconvolve(moves, taps)[: len(u)])

    trials, left = [], white(residual)
    for source, taps in enumerate(response.taps.mean):
        u = signals.u.values[source, :EXCERPT_ROWS] - signals.u.zero[source]
        linear = through(u, taps)
        for width in WIDTHS * np.abs(u).max():
            columns = np.column_stack([linear, through(u.clip(-width, width), taps)])
            (more, clipped), misfit, rank, _ = np.linalg.lstsq(columns, left, rcond=1e-3)
            if rank == 2 and more > LEAST_GAIN_CHANGE and -clipped > LEAST_LOST_SHARE * (1 + more):
                squared_z = rows.sum() * (left @ left / misfit[0] - 1)
                units = signals.y.scale[task.output] / signals.u.scale[source]
                gain = (1 + more) * response.taps.gain[source] * units
                # Where the steps are larger than the zone, only width times share shows.
                zone = width * -clipped / (1 + more) * signals.u.scale[source]
                trials.append((squared_z, DeadZone(source, float(zone), float(gain))))
    squared_z, best = max(trials, default=(0.0, None))
    return best if squared_z > CLEAR_Z**2 else None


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
    found, fluctuation = engine.checks(task, response, tests), []
    # After a step or a hit, a mere misfit also comes with the input.
    if not engine.models_noise_bursts and alignment.survey.kind == "steady" and loop == "open":
        fluctuation = _check_fluctuation(name, tests, response, lags)
    if not common_checks.has_response(taps.mean, taps.std, tests, response.parameters):
        absent = common_checks.NO_RESPONSE(name, first_lag=lags[0], last_lag=lags[-1])
        return found + (fluctuation or [absent])
    if loop != "open":
        assumption = (
            ", and takes the plant to have no response at lag 0" if loop == "instant" else ""
        )
        found.append(FEEDBACK(name, assumption=assumption))
    found += _check_tail(name, response, lags)
    test_tail = task.length_is_given or not engine.finds_slow_tails
    found += common_checks.check_residual(
        name, tests, lags, is_finite=engine.is_finite, test_tail=test_tail
    )
    if loop == "open" and (zone := dead_zone(task, response)):
        input_name = alignment.inputs.names[zone.input]
        found.append(DEAD_ZONE(name, input=input_name, width=zone.width, gain=zone.gain))
    elif share := tests.curvature():
        found.append(NOT_LINEAR(name, share=share))
    if share := tests.change_of_gain():
        found.append(RESPONSE_CHANGES(name, share=share))
    found += fluctuation
    # Under feedback the response cancels noise, so even the true one simulates poorly.
    if loop == "open" and all(finding.severity != "failure" for finding in found):
        found += common_checks.check_simulation(
            name, task.signals, task.output, response.decomposition
        )
    return found


def notes(task: Task, response: Response) -> list[Finding]:
    """Notes on what the model allowed for, and the engine's own findings."""
    name, scale, found = task.name, task.signals.y.scale[task.output], []
    if response.has_record_levels and len(task.signals.lengths) > 1:
        found.append(RECORD_LEVELS(name))
    if response.trend is not None and not response.integrates.any():
        found.append(TREND(name, slope=response.trend * scale))
    found += response.findings
    if response.widening >= 1.05:
        found.append(BANDS_WIDENED(name, factor=response.widening))
    return found


def _check_fluctuation(
    name: str, tests: ResidualTests, response: Response, lags: range
) -> list[Finding]:
    sizes = np.abs(response.taps.mean).max(0)
    onset = int(np.argmax(sizes > tap_tests.ONSET_SHARE * sizes.max()))
    count = max(SETTINGS.fluctuating_taps // len(response.taps.mean), 2)
    share = tests.share_from_taps(lags[max(onset - count // 4, 0) :][:count])
    is_large = share > SETTINGS.least_fluctuating_share
    return [common_checks.VARIANCE_FOLLOWS_INPUT(name, share=share)] if is_large else []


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
