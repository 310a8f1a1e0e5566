"""A check for on-off control. It is not linear, so the linear tests for feedback can miss it."""

import numpy as np

from tapwise.core.checks.inspection import Inspection
from tapwise.core.findings import Finding, FindingType

FEWEST_SWITCHES = 16
# By how much the output would scatter more at the switches, if their times ignored it.
LEAST_STEADYING = 2.0
LEAST_TRAVEL = 0.25  # of the distance between the limits, in one hold at the final slope
ON_OFF_CONTROL = FindingType(
    "on-off-control",
    "failure",
    "The input switches whenever {channel!r} reaches {low:.4g} or {high:.4g}, as under a "
    "thermostat. It then cancels the disturbance, and this feedback hides the plant's gain.",
    "Add the disturbance, such as the outdoor temperature, as an input; or move the set point.",
)


def check_on_off_control(seen: Inspection) -> Finding | None:
    """A failure if a two-level input only answers the output.

    A thermostat switches at a fixed output, however long that takes. Under a test signal, a longer
    hold lets the output move further, by its slope times the extra time.
    """
    signals = seen.signals
    known = signals.has_input(range(1)) & signals.y.known[seen.output]
    u, y = signals.u.values[0, known], seen.measured[known]
    switches = np.flatnonzero(u[1:] != u[:-1]) + 1
    if len(signals.u.values) > 1 or signals.is_complex or len(switches) < FEWEST_SWITCHES:
        return None
    if len(np.unique(u)) > 2:
        return None
    ends, holds, limits = switches[1:], np.diff(switches), []
    for way in (slice(0, None, 2), slice(1, None, 2)):  # on and off, in either order
        last_part = -(-holds[way] // 3)
        slope = np.median((y[ends[way]] - y[ends[way] - last_part]) / last_part)
        if abs(slope) * np.median(holds[way]) < LEAST_TRAVEL * np.ptp(y[ends]):  # it had settled
            return None
        if abs(slope) * np.std(holds[way]) <= LEAST_STEADYING * np.std(y[ends[way]]):
            return None
        limits.append(y[ends[way]].mean())
    low, high = signals.y.level[seen.output] + signals.y.scale[seen.output] * np.sort(limits)
    return ON_OFF_CONTROL(seen.name, low=low, high=high)
