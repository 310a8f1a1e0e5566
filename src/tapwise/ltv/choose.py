"""Which engine `track` uses.

The spline follows fast changes and radio paths, but its time grows with the cube of the taps that
it fits. So a response with many taps goes to the subband engine.
"""

from collections.abc import Callable
from functools import partial

from tapwise.core.align.alignment import Alignment
from tapwise.core.constants import EXCERPT_ROWS, USUAL_LAGS
from tapwise.core.options import Options
from tapwise.core.records.signals import Records
from tapwise.ltv.estimator import tracked
from tapwise.ltv.lag_plan import LagPlan, first_plan
from tapwise.ltv.limits import most_short_taps
from tapwise.ltv.long.estimator import long_tracked
from tapwise.ltv.long.plan import first_long_plan
from tapwise.ltv.long.tracked import LongTracked
from tapwise.ltv.settings import SETTINGS
from tapwise.ltv.tracked import Tracked

AnyTracked = Tracked | LongTracked
Estimator = Callable[[Records, Records], AnyTracked]


def estimator_for(alignment: Alignment, options: Options) -> Estimator:
    span, (most_near, most_far) = alignment.survey.span, _short_reach(alignment, options)
    is_long = (options.taps or 0) * len(alignment.inputs.names) > SETTINGS.most_taps
    # The survey overstates some spans, and on a short record a closer look costs little.
    if span and options.taps is None and sum(alignment.inputs.lengths) > EXCERPT_ROWS:
        is_long = span.end - span.onset >= max(most_near, min(most_far, USUAL_LAGS))
    if is_long and (plan := first_long_plan(alignment, options)):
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
        and (long_plan := first_long_plan(alignment, options, plan.lags))
    ):
        return partial(long_tracked, plan=long_plan, options=options)
    return partial(tracked, plan=plan, options=options)


def for_cut_short(fitted: Tracked, alignment: Alignment, options: Options) -> Estimator | None:
    """The subband engine's, for a tail that is too weak to show tap by tap."""
    plan = None if options.taps else first_long_plan(alignment, options, fitted.lags)
    return plan and partial(long_tracked, plan=plan, options=options)


def is_short_after_all(fitted: LongTracked, alignment: Alignment, options: Options) -> bool:
    """Whether the lags turned out few enough for the spline. It also knows about radio paths."""
    most = _short_reach(alignment, options)[0]
    most = most if alignment.is_complex else min(most, SETTINGS.most_sparse_taps)
    return options.taps is None and len(fitted.lags) <= most


def _short_reach(alignment: Alignment, options: Options) -> tuple[int, int]:
    """The most lags that the spline can fit, and the most that its result can hold."""
    inputs, outputs = alignment.source.inputs, alignment.source.outputs
    near = options.taps or max(most_short_taps(inputs, outputs) // len(inputs.names), 1)
    channels = len(inputs.names) * len(outputs.names)
    return near, SETTINGS.most_values // (sum(inputs.lengths) * channels)
