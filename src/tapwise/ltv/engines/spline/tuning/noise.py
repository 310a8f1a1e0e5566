"""What a fit leaves over, as a better design: the noise's colour, and each row's variance."""

from dataclasses import replace

import numpy as np

from tapwise.core.constants import NOISE_FLOOR, ROWS_PER_NOISE_TERM
from tapwise.core.noise.lag_moments import (
    affordable_order,
    whitening_filter,
)
from tapwise.core.noise.variance import Variance
from tapwise.core.numerics.arrays import Array, batches, record_batches
from tapwise.core.numerics.gram import Lagged, lagged_gram, usable_rows
from tapwise.ltv.engines.spline.model.design import Design
from tapwise.ltv.engines.spline.model.gp import SplineSolution
from tapwise.ltv.engines.spline.settings import SETTINGS


def raw_residual(design: Design, model: Array | SplineSolution) -> Array:
    """Of static (taps, offset) or of a solution, on the signals' time axis."""
    signals, residual = design.signals, np.zeros(len(design.usable), design.dtype)
    for record, times in record_batches(signals.lengths, design.taps):
        at = signals.starts[record] + times
        rows = design.raw_rows(at)
        if isinstance(model, SplineSolution):
            fitted = np.sum(rows[:, :-2] * model.path_means(record, times), 1) + model.level
        else:
            fitted = rows[:, :-1] @ model
        residual[at] = rows[:, -1] - fitted
    return residual * design.usable


def usable_inputs(design: Design) -> Array:
    """The lagged inputs (usable row, tap)."""
    at = np.flatnonzero(design.usable)
    return np.concatenate([design.tap_rows(at[i]) for i in batches(len(at), len(design.support))])


def with_filter(design: Design, residual: Array, order: int | None) -> Design:
    """`design` itself if its filter already suits the `raw_residual`."""
    highest = (
        affordable_order(design.signals, design.output, design.lags) if order is None else order
    )
    informative = design.usable.copy()
    if design.variance is not None:
        residual = residual.copy()
        residual[informative] /= np.sqrt(design.variance.noise)
        if order is None:  # elsewhere the colour is the taps', not the noise's
            informative[design.usable] = design.variance.noise > design.variance.from_taps
    kept = usable_rows(informative, range(highest + 1))
    a, start_weight = np.ones(1), 1.0
    if highest and (order or kept.sum() >= ROWS_PER_NOISE_TERM * highest / 2):
        gram = lagged_gram([Lagged(residual, range(highest + 1))], kept)
        gram += NOISE_FLOOR * kept.sum() * np.eye(len(gram))
        a = whitening_filter(gram, int(kept.sum()), order)
        start_weight = np.sqrt((gram[0, : len(a)] @ a).real / gram[0, 0].real)
    if len(a) == len(design.a) and np.abs(a - design.a).max() < SETTINGS.same_filter:
        return design
    return replace(design, a=a, start_weight=start_weight)


def filter_colours_the_taps(design: Design) -> bool:
    """Whether it whitens the noise, only to colour a white fluctuation that is the larger."""
    if design.variance is None or np.abs(design.a[1:]).max(initial=0) < SETTINGS.strong_filter:
        return False
    return bool(design.variance.from_taps.mean() > design.variance.noise.mean())


def static_errors(design: Design, static_mean: Array) -> Array:
    """At the usable rows, after the filter."""
    residual = np.zeros(len(design.usable), design.dtype)
    for _, at, rows in design.intervals(1 + design.taps * 8):
        residual[at] = rows[..., -1] - rows[..., :-1] @ static_mean
    usable = design.usable
    return residual[usable] / design.weights[usable]


def with_variance(design: Design, variance: Variance) -> tuple[Design, float]:
    """The design, and the typical variance that its own is relative to."""
    typical = float(np.exp(np.log(variance.total).mean()))
    if not variance.is_constant:
        return replace(design, variance=variance.scaled(1 / typical)), typical
    return (design if design.variance is None else replace(design, variance=None)), typical
