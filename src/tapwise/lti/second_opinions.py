"""What a textbook ARX model says about causes that no engine can describe."""

import numpy as np
from scipy import signal

from tapwise.core.align.survey import EXCERPT
from tapwise.core.constants import DRAWS, ROWS_PER_TERM, STRONG_EVIDENCE
from tapwise.core.diagnostics.input_models import LEAST_INNOVATION
from tapwise.core.noise.lag_moments import HIGHEST_CHOSEN_ORDER
from tapwise.core.numerics.arrays import Array
from tapwise.core.numerics.gram import usable_rows
from tapwise.core.records.signals import Records
from tapwise.core.screen import arx
from tapwise.lti.engines.interface import Task
from tapwise.lti.settings import SETTINGS


def input_lead(inputs: Records, outputs: Records) -> int:
    """By up to how many samples the input seems to be logged late, or 0.

    Later inputs then help to predict the output. So they do under feedback, where they answer it.
    The two are told apart by the evidence of input and output together, which favours the account
    with fewer terms.
    """
    longest = int(np.argmax(inputs.lengths))
    u, y = (side.arrays[longest][:EXCERPT] for side in (inputs, outputs))
    leads = [lead for lead in SETTINGS.input_leads if lead < len(u) / 10]
    order = min(HIGHEST_CHOSEN_ORDER, len(u) // (ROWS_PER_TERM * (u.shape[1] + 1)))
    if np.iscomplexobj(u) or np.iscomplexobj(y) or not leads or not order:
        return 0
    return max(_lead(u, output, leads, order) for output in y.T)


def _lead(u: Array, y: Array, leads: list[int], order: int) -> int:
    rows = usable_rows(np.isfinite(u.sum(1)), range(-leads[-1], order + 2))
    rows &= usable_rows(~np.isnan(y), range(order + 2))
    if rows.sum() < len(y) / 4:
        return 0

    def of_output(lead: int) -> float:
        return arx.arx_evidence(np.roll(u, -lead, 0), y, rows, order)

    def of_inputs(given: Array) -> float:
        return sum(arx.arx_evidence(given, x, rows, order) for x in u.T)

    # An input that its own past predicts, such as a sweep, fits at any lead.
    alone, least = of_inputs(u[:, :0]), LEAST_INNOVATION * rows.sum() * np.var(u[rows], axis=0)
    if alone > -rows.sum() / 2 * np.log(least + 1e-300).sum():
        return 0
    in_time, (late, lead) = of_output(0), max((of_output(lead), lead) for lead in leads)
    if late < in_time + arx.DECISIVE / 2:
        return 0
    inputs, times = np.roll(u, -lead, 0).T / np.nanstd(u, axis=0)[:, None], np.flatnonzero(rows)
    weights = arx.arx_weights(inputs, y / np.nanstd(y), times, range(order + 1))[0]
    numerators = np.pad(weights[order:-1].reshape(len(inputs), -1), [(0, 0), (0, 4 * order)])
    if not begins_before(lead, signal.lfilter([1], np.append(1, -weights[:order]), numerators)):
        return 0
    # A loop has a delay somewhere, in the plant or in the controller.
    loop = max(of_output(-1) + of_inputs(y[:, None]), in_time + of_inputs(np.roll(y, 1)[:, None]))
    return lead * (late + alone > loop + 2 * STRONG_EVIDENCE)


def begins_before(index: int, taps: Array) -> int:
    """By how many lags before `index` the `taps` (input, lag) reach half their peak, or 0.

    Sampling a smooth input also gives small taps at negative lags, which are no fault.
    """
    sizes = np.abs(taps).max(0)
    return max(index - int(np.argmax(sizes > sizes.max() / 2)), 0)


def unstable_pole(task: Task) -> float | None:
    """The size of a pole that clearly lies outside the unit circle, if there is one.

    ARX predicts one sample ahead, so it fits an unstable plant as easily as a stable one.
    """
    signals = task.signals
    y, inputs = signals.y.values[task.output], signals.u.values
    order = min(HIGHEST_CHOSEN_ORDER // 2, len(y) // (ROWS_PER_TERM * (len(inputs) + 1)))
    rows = np.flatnonzero(signals.rows(task.output, range(1), order))[:EXCERPT]
    if signals.is_complex or not order or len(rows) < 4 * order * (len(inputs) + 1):
        return None
    # A low order is the more precise, and a high one the less biased.
    sizes = np.array([_largest_poles(inputs, y, rows, max(order // part, 1)) for part in (1, 2, 4)])
    medians, least = np.median(sizes, axis=1), 1 + 1 / len(rows)  # slower could be an integrator
    is_unstable = medians.min() > least and np.any(medians - 4 * sizes.std(1) > least)
    return float(medians[0]) if is_unstable else None


def _largest_poles(inputs: Array, y: Array, rows: Array, order: int) -> Array:
    """The largest pole's size, for draws from ARX's posterior."""
    weights, root = arx.arx_weights(inputs, y, rows, range(1, order + 1))
    drawn = weights + np.random.default_rng(0).standard_normal((DRAWS, len(root))) @ root.T
    companions = np.tile(np.eye(order, k=-1), (DRAWS, 1, 1))
    companions[:, 0] = drawn[:, :order]
    roots = np.linalg.eigvals(companions)
    # No controller could hold a pole that turns faster, so such a root is only ARX's misfit.
    return np.max(np.abs(roots) * (np.abs(np.angle(roots)) < np.pi / 4), axis=1)
