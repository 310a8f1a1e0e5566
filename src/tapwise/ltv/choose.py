"""Which engine `track` uses, and the sizes that each can take.

The spline's time grows with the cube of the taps. So a response of over 256 lags goes to the
subband engine, unless it is a few paths with silence between them.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from tapwise.core.align.alignment import Alignment
from tapwise.core.caller import option
from tapwise.core.constants import USUAL_LAGS
from tapwise.core.options import Options
from tapwise.core.records.signals import Records
from tapwise.errors import TapwiseError
from tapwise.ltv.engines.spline.knots import SPAN
from tapwise.ltv.engines.subband.length import LongPlan
from tapwise.ltv.estimator import tracked
from tapwise.ltv.lag_plan import LagPlan, first_plan
from tapwise.ltv.long_estimator import long_tracked
from tapwise.ltv.long_tracked import LongTracked
from tapwise.ltv.settings import SETTINGS
from tapwise.ltv.tracked import Tracked

AnyTracked = Tracked | LongTracked
Estimator = Callable[[Records, Records], AnyTracked]


def check_size(inputs: Records, outputs: Records, taps: int | None) -> None:
    """Before any work."""
    unknowns = (taps or 1) * len(inputs.names)
    if unknowns > SETTINGS.most_long_taps:
        raise TapwiseError(
            f"Taps times inputs is {unknowns:,}, and track's limit is {SETTINGS.most_long_taps:,}. "
            f"Use fewer taps, since a long delay needs none, or decimate ({option.decimate})."
        )
    if unknowns <= most_short_taps(inputs, outputs) and unknowns <= SETTINGS.most_taps:
        if taps is not None or _fits_long_engine(inputs, outputs):
            return
    if taps is not None and unknowns <= SETTINGS.most_taps:
        raise TapwiseError(
            f"With a row for every sample, the result would hold over {SETTINGS.most_values:,} "
            "values, which is track's limit. Track shorter pieces, fewer taps or one output at a "
            f"time; or over {SETTINGS.most_taps} taps, which get fewer rows."
        )
    if not _fits_long_engine(inputs, outputs):
        raise TapwiseError(
            f"The records have over {SETTINGS.most_long_samples:,} samples in all inputs or all "
            f"outputs, which is track's limit. Track shorter pieces, or decimate ({option.decimate})."
        )


def most_short_taps(inputs: Records, outputs: Records) -> int:
    """The spline's, times inputs. Each record also pays for the knots beyond its ends."""
    counts = np.arange(1, SETTINGS.most_taps + 1)
    values = (sum(inputs.lengths) + SPAN**2 * counts * len(inputs.lengths)) * counts
    return int(np.sum(values * len(outputs.names) <= SETTINGS.most_values))


def estimator_for(alignment: Alignment, options: Options) -> Estimator:
    source = alignment.source
    inputs = len(source.inputs.names)
    most_near = options.taps or max(most_short_taps(source.inputs, source.outputs) // inputs, 1)
    most_far = (
        SETTINGS.most_values // sum(source.inputs.lengths) // inputs // len(source.outputs.names)
    )
    long_plan = _long_plan(alignment, options)
    if long_plan is not None and (
        options.taps or _is_beyond_spline(alignment, most_near, most_far)
    ):
        return partial(long_tracked, plan=long_plan, options=options)
    return for_plan(first_plan(alignment, options, most_near, most_far), alignment, options)


def for_plan(plan: LagPlan, alignment: Alignment, options: Options) -> Estimator:
    """The spline's, unless the `plan` shows a response that it could not hold."""
    is_full = plan.lags.stop >= plan.near.stop > plan.near.start
    is_dense = len(plan.fitted_lags) > min(SETTINGS.most_sparse_taps, len(plan.near) // 2)
    if options.taps is None and is_full and is_dense:
        if long_plan := _long_plan(alignment, options, plan.lags):
            return partial(long_tracked, plan=long_plan, options=options)
    return partial(tracked, plan=plan, options=options)


def _fits_long_engine(inputs: Records, outputs: Records) -> bool:
    channels = max(len(inputs.names), len(outputs.names))
    return sum(inputs.lengths) * channels <= SETTINGS.most_long_samples


def _is_beyond_spline(alignment: Alignment, most_near: int, most_far: int) -> bool:
    span = alignment.survey.span
    if span is None or span.end - span.onset < most_near:
        return False
    return span.end - span.onset >= min(most_far, USUAL_LAGS)


def _long_plan(
    alignment: Alignment, options: Options, shown: range | None = None
) -> LongPlan | None:
    """None if the response is short by the user's word, or the record is too short for a long one.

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
        if taps * len(inputs.names) <= SETTINGS.most_taps:
            return None
        lags = range(first, first + taps)
        sought = range(earliest, first + max(room, taps))
        return LongPlan(
            lags, int(np.clip(peak, first, lags[-1])), lags, True, True, sought, alignment.drift.std
        )
    if room <= SETTINGS.most_taps or not _fits_long_engine(inputs, alignment.outputs):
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
