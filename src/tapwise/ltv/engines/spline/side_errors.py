"""Errors of the tracked taps that lie outside the spline's posterior, and are independent of it.

- Taps that were not fitted, and directions that the input does not excite. These stay in time.
- The common phase's error, which turns all the taps together.
- An abrupt change whose time is not known exactly, as in a pause of the input.

The last two are each one number that moves in time, times a direction across the taps.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import linalg

from tapwise.core.constants import STOP_BAND
from tapwise.core.numerics.arrays import Array, runs
from tapwise.ltv.engines.spline.settings import SETTINGS
from tapwise.ltv.switches import Switch


class MovingError(NamedTuple):
    """std[n]·z[n]·direction(n), for a real Markov chain z of unit variance.

    `correlation` is that of z[n] with z[n - 1]. `direction` maps times to (time, tap).
    """

    std: Array
    correlation: Array
    direction: Callable[[Array], Array]

    def coloured(self, white: Array, times: Array) -> Array:
        """std·z at consecutive `times`, from independent standard normals (time, any)."""
        correlation = np.append(0, self.correlation[times[1:]])
        band = np.array([np.ones(len(times)), -np.roll(correlation, -1)])
        fresh = np.sqrt(1 - correlation**2)[:, None] * white
        return self.std[times, None] * linalg.solve_banded((1, 0), band, fresh)


def moving_errors(
    fitted: xr.Dataset, number: int, means: Callable[[Array], Array]
) -> list[MovingError]:
    """The errors of phase and of pauses in output `number`, whose taps over time `means` gives."""
    found, length = [], int(fitted.record_length.sum())
    if f"phase_std_{number}" in fitted:
        std, correlation = (
            fitted[f"phase_{name}_{number}"].values for name in ("std", "correlation")
        )
        found.append(MovingError(std, correlation, lambda times: 1j * means(times)))
    if f"pause_change_{number}" in fitted:
        changes, spans = (fitted[f"pause_{name}_{number}"].values for name in ("change", "span"))
        std, correlation, which = np.zeros(length), np.zeros(length), np.zeros(length, int)
        for pause, (start, stop) in enumerate(spans):
            # A switch at an even chance of any time has the covariance of a Brownian bridge.
            passed = (np.arange(stop - start) + 0.5) / (stop - start)
            odds = passed / (1 - passed)
            std[start:stop], which[start:stop] = np.sqrt(passed * (1 - passed)), pause
            correlation[start + 1 : stop] = np.sqrt(odds[:-1] / odds[1:])
        found.append(MovingError(std, correlation, lambda times: changes[which[times]]))
    return found


def pause_variables(
    taps: Array,
    input_power: Array,
    lengths: Array,
    spacing: int,
    number: int,
    switches: list[Switch],
) -> dict[str, Any]:
    """The stretches in which the `taps` (time, tap) may have changed at once, at an unknown time.

    Those are the `switches`, and any pause over which the taps change far more than elsewhere.
    `input_power` is zero where the output is not known.
    """
    unsure = [switch for switch in switches if switch.stop > switch.start + 1]
    spans = [[switch.start + 1, switch.stop] for switch in unsure]
    # A mean that steps in the middle is up to √2 times further off than a ramp would be.
    changes = [2 ** (0.5 * each.is_sharp) * (taps[each.stop] - taps[each.start]) for each in unsure]
    for first, length in zip(np.cumsum(lengths) - lengths, lengths, strict=True):
        path, power = taps[first : first + length], input_power[first : first + length]
        is_seen = power > STOP_BAND * input_power.mean()
        pauses = [run for run in runs(~is_seen) if np.ptp(run) > max(spacing, SETTINGS.envelope)]
        is_seen[:] = True
        for start, stop in pauses:
            is_seen[start:stop] = False
        for start, stop in (run for run in pauses if run[0] > 0 and run[1] < length):
            change = path[stop] - path[start - 1]
            usual = SETTINGS.switch_ratio**2 * _usual_change(path, is_seen, stop - start)
            if (size := np.vdot(change, change).real) > usual:
                spans.append([first + start, first + stop])
                changes.append(change * np.sqrt(1 - usual / size))
    if not spans:
        return {}
    return {
        f"pause_span_{number}": ((f"pause_{number}", "bound"), spans, {"units": "samples"}),
        f"pause_change_{number}": (
            (f"pause_{number}", "tap"),
            changes,
            {"units": "output / input"},
        ),
    }


def _usual_change(path: Array, is_seen: Array, duration: int) -> float:
    """Its mean square over that `duration`, from a shorter one if no seen stretch is so long."""
    stretches = runs(is_seen)
    step = max(min(duration, np.ptp(stretches, axis=1).max() // 2), 1)
    times = np.hstack([np.arange(start, stop - step, 1 + step // 8) for start, stop in stretches])
    squares = np.sum(np.abs(path[times + step] - path[times]) ** 2) / max(len(times), 1)
    return float(squares * (duration / step) ** 2)
