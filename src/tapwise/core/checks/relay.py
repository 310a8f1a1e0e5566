"""A check for on-off control. It is not linear, so the linear tests for feedback can miss it."""

import numpy as np

from tapwise.core.checks.inspection import Inspection
from tapwise.core.findings import Finding, FindingType

FEWEST_SWITCHES, SHORTEST_HOLD = 16, 4
# As shares of the distance between the two limits:
MOST_SPREAD = 0.1  # of the output at the switches
LEAST_TRAVEL = 0.3  # in a long hold at its final slope. Less, and the output had settled.
LEAST_STEADYING = 2.0  # by how much that spread would be larger, if the times ignored the output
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
    if len(np.unique(u)) > 2 or np.quantile(np.diff(switches), 0.1) < SHORTEST_HOLD:
        return None
    ways = [(switches[1 + k :: 2] - 1, np.diff(switches)[k::2]) for k in (0, 1)]  # on and off
    limits = np.sort([y[ends].mean() for ends, _ in ways])
    for ends, holds in ways:
        longest, spread = np.argsort(holds)[-max(len(holds) // 4, 3) :], np.std(y[ends])
        stops, last_part = ends[longest], np.maximum(holds[longest] // 4, 1)
        slope = abs(np.median((y[stops] - y[stops - last_part]) / last_part))
        is_under_way = slope * np.median(holds[longest]) > LEAST_TRAVEL * np.ptp(limits)
        most_spread = min(MOST_SPREAD * np.ptp(limits), slope * np.std(holds) / LEAST_STEADYING)
        if not is_under_way or spread >= most_spread:
            return None
    low, high = signals.y.level[seen.output] + signals.y.scale[seen.output] * limits
    return ON_OFF_CONTROL(seen.name, low=low, high=high)
