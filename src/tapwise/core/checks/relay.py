"""A check for on-off control. It is not linear, so the linear tests for feedback can miss it."""

import numpy as np

from tapwise.core.checks.inspection import Inspection
from tapwise.core.findings import Finding, FindingType

FEWEST_SWITCHES = 16
MOST_SPREAD = 0.15  # of the output at the switches, as a share of the distance between the limits
MOST_WAITING = 0.25  # the share of the time that the output spends at or beyond a limit
LEAST_VARIATION = 0.05  # of the times between switches
ON_OFF_CONTROL = FindingType(
    "on-off-control",
    "failure",
    "The input switches whenever {channel!r} reaches {low:.4g} or {high:.4g}, as under a "
    "thermostat. It then cancels the disturbance, and this feedback hides the plant's gain.",
    "Add the disturbance, such as the outdoor temperature, as an input; or move the set point.",
)


def has_free_input(seen: Inspection) -> Finding | None:
    """Whether a two-level input does not just answer the output.

    A thermostat switches when the output first reaches a limit. A test signal finds it there only
    if it has settled and waits, or if the signal is periodic.
    """
    signals = seen.signals
    known = signals.has_input(range(1)) & signals.y.known[seen.output]
    u, y = signals.u.values[0, known], seen.measured[known]
    switches = np.flatnonzero(u[1:] != u[:-1]) + 1
    if len(signals.u.values) > 1 or signals.is_complex or len(switches) < FEWEST_SWITCHES:
        return None
    levels, holds = (y[switches[::2]], y[switches[1::2]]), np.diff(switches)
    low, high = sorted(map(np.mean, levels))
    spread = max(map(np.std, levels))
    if spread >= MOST_SPREAD * (high - low) or len(np.unique(u)) > 2:
        return None
    is_irregular = (
        max(np.std(each) / np.mean(each) for each in (holds[::2], holds[1::2])) > LEAST_VARIATION
    )
    # The output overshoots after a switch, so only the second half of each hold counts.
    late = np.concatenate(
        [y[stop - hold // 2 : stop] for stop, hold in zip(switches[1:], holds, strict=True)]
    )
    if (
        not (is_irregular and len(late))
        or np.mean((late < low + spread) | (late > high - spread)) > MOST_WAITING
    ):
        return None
    low, high = signals.y.level[seen.output] + signals.y.scale[seen.output] * np.array([low, high])
    return ON_OFF_CONTROL(seen.name, low=low, high=high)
