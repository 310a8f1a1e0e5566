"""Which samples to hide from a second fit, and what its score on them means."""

import logging
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Protocol

import numpy as np
from scipy import signal

from tapwise.core.checks.inspection import Inspection
from tapwise.core.constants import SPECTRUM_ROWS
from tapwise.core.findings import Finding, FindingType
from tapwise.core.numerics.arrays import Array, effective_count, energy, runs
from tapwise.core.results.quantities import fit_percent
from tapwise.core.screen.screening import Screenable, Screening
from tapwise.errors import TapwiseError

log = logging.getLogger(__name__)
HELD_OUT_SHARE = 0.25
HIDDEN_RUN, HIDDEN_PERIOD = 4, 40
BLOCKS, LONGEST_BLOCK = 40, 64
SINGLE_PERIOD = 251
BAND_EDGES = (0.02, 0.06, 0.18)  # cycles per sample
BAND_RATIO, LEAST_BAND_SHARE = 5.0, 0.05
FEWEST_EVENTS, FEWEST_SAMPLES = 4, 16
POOR_FIT, POOR_ERROR_RATIO = 70.0, 2.0
POOR_HELD_OUT_FIT = FindingType(
    "poor-held-out-fit",
    "failure",
    "The held-out fit of {channel!r} is only {fit_percent:.0f}%, with {error_ratio:.2g} times the "
    "error of the fitted part.",
    "If the system changes in time, use track. If a disturbance came in, leave that part out. "
    "Otherwise record for longer.",
)


class Scorable(Screenable, Protocol):
    def hidden_rows(self, u: Array, y: Array) -> Array:
        """The rows of one record to hide. The functions below are the choices."""


def short_runs(length: int) -> Array:
    """A mask of short, regular runs to hide, for a model that cannot extrapolate in time."""
    return np.arange(length) % HIDDEN_PERIOD >= HIDDEN_PERIOD - HIDDEN_RUN


def last_quarter_or_blocks(u: Array, y: Array) -> Array:
    """The last quarter if its input is like the rest.

    That of a step, a hit or a sweep is not. Then it is every fourth of many short blocks.
    """
    times, split = np.arange(len(u)), round((1 - HELD_OUT_SHARE) * len(u))
    if all(_is_alike(channel[:split], channel[split:]) for channel in u.T):
        return times >= split
    known = y[~np.isnan(y).any(1), 0]
    squares = np.abs(known - np.median(known.real)) ** 2 if len(known) else np.ones(1)
    activity = 3 * effective_count(squares)  # in samples
    block = int(np.clip(min(activity, len(y)) / BLOCKS, 1, LONGEST_BLOCK))
    return times // block % 4 == 2


def last_quarter_or_samples(u: Array, y: Array) -> Array:
    """`last_quarter_or_blocks` with single samples for blocks, since one block may hide a tap."""
    hidden = last_quarter_or_blocks(u, y)
    is_last_part = len(runs(hidden)) == 1
    return hidden if is_last_part else np.arange(len(y)) % SINGLE_PERIOD == SINGLE_PERIOD // 2


def _is_alike(first: Array, last: Array) -> bool:
    """Whether the last part of an input moves often, with the first part's power in each band."""
    parts = [part[~np.isnan(part)] for part in (first, last)]
    changes = np.abs(np.diff(parts[1])) ** 2
    length = min(*map(len, parts), SPECTRUM_ROWS)
    if length < FEWEST_SAMPLES or effective_count(changes) <= FEWEST_EVENTS:
        return False
    powers = []
    for part in parts:
        frequency, power = signal.welch(part, nperseg=length, return_onesided=False)
        powers.append(np.bincount(np.digitize(np.abs(frequency), BAND_EDGES), power))
    low, high = np.sort(powers, axis=0)
    return bool(np.all((high <= BAND_RATIO * low) | (high < LEAST_BAND_SHARE * high.sum())))


def score(
    screening: Screening[Any], inspect: Callable[[Any], list[Inspection]]
) -> tuple[Array, list[Finding]]:
    """Each output's fit in percent on rows that a second fit did not see, and where that is poor.

    Noise or a drift alone can make the score low. A fault makes the error after the noise filter
    larger than the rows that were seen lead one to expect.
    """
    log.info("checking on held-out data")
    (inputs, outputs), fitted = screening.records, screening.fitted
    hidden = np.concatenate(list(map(fitted.hidden_rows, inputs.arrays, outputs.arrays)))
    y = np.concatenate(outputs.arrays)
    shown = np.split(np.where(hidden[:, None], np.nan, y), np.cumsum(outputs.lengths)[:-1])
    scores, findings = np.full(y.shape[1], np.nan), []
    try:
        second = screening.estimate(inputs, replace(outputs, arrays=shown))
    except TapwiseError:  # too few samples are left
        return scores, []
    for output, seen in enumerate(inspect(second)):
        is_hidden = np.zeros_like(seen.rows)
        is_hidden[seen.signals.times] = hidden
        # A trend bridges the hidden rows by itself, so the score is of what the response adds.
        rows = is_hidden & seen.rows
        y, predicted = (seen.measured - seen.predicted + seen.driven)[rows], seen.driven[rows]
        if len(y) < 3 or np.var(y) == 0:
            continue
        scores[output] = fit_percent(y, predicted)
        unseen, rest = (seen.white[seen.white_rows & part] for part in (is_hidden, ~is_hidden))
        if scores[output] < POOR_FIT and len(unseen) and len(rest):
            ratio = np.sqrt(energy(unseen) / len(unseen) / (energy(rest) / len(rest)))
            if ratio > POOR_ERROR_RATIO and ratio * (1 - seen.leverage) > POOR_ERROR_RATIO:
                findings.append(
                    POOR_HELD_OUT_FIT(seen.name, fit_percent=scores[output], error_ratio=ratio)
                )
    return scores, findings
