"""Which engine `track` uses.

The spline follows fast changes and radio paths, but its time grows with the cube of the taps that
it fits. So a response with many taps goes to the subband engine.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from tapwise.core.align.alignment import Alignment
from tapwise.core.constants import USUAL_LAGS
from tapwise.core.options import Options
from tapwise.core.records.signals import Records
from tapwise.ltv.engines.subband.length import LongPlan
from tapwise.ltv.estimator import tracked
from tapwise.ltv.lag_plan import LagPlan, first_plan
from tapwise.ltv.limits import fits_long_engine, most_short_taps
from tapwise.ltv.long_estimator import long_tracked
from tapwise.ltv.long_tracked import LongTracked
from tapwise.ltv.settings import SETTINGS
from tapwise.ltv.tracked import Tracked

AnyTracked = Tracked | LongTracked
Estimator = Callable[[Records, Records], AnyTracked]


def estimator_for(alignment: Alignment, options: Options) -> Estimator:
    span, (most_near, most_far) = alignment.survey.span, _short_reach(alignment, options)
    is_long = (options.taps or 0) * len(alignment.inputs.names) > SETTINGS.most_taps
    if span and options.taps is None:
        is_long = span.end - span.onset >= max(most_near, min(most_far, USUAL_LAGS))
    if is_long and (plan := _long_plan(alignment, options)):
        return partial(long_tracked, plan=plan, options=options)
    return for_plan(short_plan(alignment, options), alignment, options)


def short_plan(alignment: Alignment, options: Options) -> LagPlan:
    return first_plan(alignment, options, *_short_reach(alignment, options))


def for_plan(plan: LagPlan, alignment: Alignment, options: Options) -> Estimator:
    """The spline's, unless the `plan` has too many taps for it, or fills all that it may hold."""
    inputs, taps = alignment.inputs, len(plan.fitted_lags)
    taps *= len(inputs.names) if plan.active is None else 1
    is_full = options.taps is None and len(plan.near) * 2 // 3 < len(plan.fitted_lags)
    has_rows = sum(inputs.lengths) >= SETTINGS.fewest_rows_per_dense_tap * taps
    is_dense = taps > SETTINGS.most_sparse_taps and has_rows
    is_dense &= not (alignment.is_complex and options.taps)
    if (
        len(plan.near)
        and (is_full or is_dense)
        and (long_plan := _long_plan(alignment, options, plan.lags))
    ):
        return partial(long_tracked, plan=long_plan, options=options)
    return partial(tracked, plan=plan, options=options)


def for_cut_short(fitted: Tracked, alignment: Alignment, options: Options) -> Estimator | None:
    """The subband engine's, for a tail that is too weak to show tap by tap."""
    plan = None if options.taps else _long_plan(alignment, options, fitted.lags)
    return plan and partial(long_tracked, plan=plan, options=options)


def is_radio_after_all(fitted: LongTracked, alignment: Alignment, options: Options) -> bool:
    """Whether complex taps turned out few enough for the spline, which knows about radio paths."""
    is_short = len(fitted.lags) <= _short_reach(alignment, options)[0]
    return alignment.is_complex and options.taps is None and is_short


def _short_reach(alignment: Alignment, options: Options) -> tuple[int, int]:
    """The most lags that the spline can fit, and the most that its result can hold."""
    inputs, outputs = alignment.source.inputs, alignment.source.outputs
    near = options.taps or max(most_short_taps(inputs, outputs) // len(inputs.names), 1)
    return near, SETTINGS.most_values // sum(inputs.lengths) // len(inputs.names) // len(
        outputs.names
    )


def _long_plan(
    alignment: Alignment, options: Options, shown: range | None = None
) -> LongPlan | None:
    """None if the record is too short or too long for it.

    It starts from the survey's span, and from the lags that have `shown` a tap.
    """
    survey, inputs = alignment.survey, alignment.inputs
    first, taps = alignment.first_lag, options.taps
    onset, peak, end = survey.span or (first, first, first)
    room = min(
        SETTINGS.most_long_taps // len(inputs.names),
        max(inputs.lengths) // 2,
        sum(inputs.lengths) // (SETTINGS.rows_per_long_tap * len(inputs.names)),
        survey.look_ahead or SETTINGS.most_long_taps,
    )
    is_fixed = options.first_lag is not None
    earliest = first if is_fixed else min(first, peak - min(survey.look_back, room // 2))
    if taps is not None:
        lags = range(first, first + taps)
        sought = range(earliest, first + max(room, taps))
        return LongPlan(
            lags, int(np.clip(peak, first, lags[-1])), lags, True, True, sought, alignment.drift.std
        )
    if room * len(inputs.names) <= SETTINGS.most_taps or not fits_long_engine(
        inputs, alignment.outputs
    ):
        return None
    if shown is not None:
        onset, end = min(onset, shown.start), max(end, shown.stop)
    length = int(np.clip(SETTINGS.first_length * (end - onset), 2 * SETTINGS.most_taps, None))
    start = first if is_fixed else max(onset - length // 16, earliest)
    start = min(start, 0) if not is_fixed and start < SETTINGS.most_taps else start
    earliest = min(earliest, start)
    lags = range(start, start + min(max(onset - start, 0) + length, room))
    allowed = range(earliest, start + room)
    sought = range(earliest, start + (survey.look_ahead or 2 * room))
    return LongPlan(
        lags,
        int(np.clip(peak, start, lags[-1])),
        allowed,
        is_fixed,
        False,
        sought,
        alignment.drift.std,
    )
