"""The subband engine, as `track` sees it. It is for responses with very many taps."""

import numpy as np
import xarray as xr

from tapwise.core.align.alignment import Alignment
from tapwise.core.constants import EXCERPT_ROWS, USUAL_LAGS
from tapwise.core.options import Options
from tapwise.ltv.engines.interface import Task, TrackEngine
from tapwise.ltv.engines.subband.length import LongPlan
from tapwise.ltv.engines.subband.result import SubbandTracked, tracked
from tapwise.ltv.engines.subband.settings import SETTINGS
from tapwise.ltv.engines.subband.stored import SubbandOutput
from tapwise.ltv.limits import fits_long_engine, short_reach


class SubbandEngine(TrackEngine):
    name = "subband"

    def plan(self, alignment: Alignment, options: Options, shown: range | None) -> LongPlan | None:
        return _plan(alignment, options, shown) if shown or _is_long(alignment, options) else None

    def fit(self, task: Task) -> SubbandTracked:
        return tracked(task)

    def open(self, dataset: xr.Dataset, output: int) -> SubbandOutput:
        return SubbandOutput(dataset, output)


def _is_long(alignment: Alignment, options: Options) -> bool:
    """Whether the user or the survey says that the response has too many taps for rows."""
    span, (most_near, most_far) = alignment.survey.span, short_reach(alignment, options)
    # The survey overstates some spans, and on a short record a closer look costs little.
    if span and options.taps is None and sum(alignment.inputs.lengths) > EXCERPT_ROWS:
        return span.end - span.onset >= max(most_near, min(most_far, USUAL_LAGS))
    return (options.taps or 0) * len(alignment.inputs.names) > SETTINGS.most_taps


def _plan(alignment: Alignment, options: Options, shown: range | None) -> LongPlan | None:
    """The lags of the survey's span and those `shown`; None if the record is too short or long."""
    survey, first, room = alignment.survey, alignment.first_lag, _most_lags(alignment)
    onset, peak, end = survey.span or (first, first, first)
    has_fixed_start = options.first_lag is not None or options.taps is not None
    earliest = first
    if options.first_lag is None:
        earliest = min(first, peak - min(survey.look_back, room // 2))
    if not fits_long_engine(alignment.inputs, alignment.outputs):
        return None
    if options.taps is not None:
        lags = allowed = range(first, first + options.taps)
    elif room * len(alignment.inputs.names) <= SETTINGS.most_taps:
        return None
    else:
        # Like sounds in two talkers' speech stretch the span. The engine finds a true far part.
        onset, end = max(onset, peak - USUAL_LAGS // 2), min(end, peak + 2 * USUAL_LAGS)
        onset, end = (min(onset, shown.start), max(end, shown.stop)) if shown else (onset, end)
        length = max(int(SETTINGS.first_length * (end - onset)), 2 * SETTINGS.most_taps)
        start = first if has_fixed_start else max(onset - length // 16, earliest)
        if not has_fixed_start and start < SETTINGS.most_taps:
            start = min(start, 0)  # users expect lags from 0, unless the delay is long
        lags = range(start, start + min(max(onset - start, 0) + length, room))
        allowed = range(min(earliest, start), start + room)
    reach = max(survey.look_ahead or 2 * room, len(lags))
    return LongPlan(
        lags,
        int(np.clip(peak, lags[0], lags[-1])),
        allowed,
        has_fixed_start,
        has_fixed_length=options.taps is not None,
        sought=range(min(earliest, lags.start), lags.start + reach),
        drift_std=alignment.drift.std,
    )


def _most_lags(alignment: Alignment) -> int:
    inputs = alignment.inputs
    return min(
        SETTINGS.most_long_taps // len(inputs.names),
        max(inputs.lengths) // 2,
        sum(inputs.lengths) // (SETTINGS.rows_per_long_tap * len(inputs.names)),
        alignment.survey.look_ahead or SETTINGS.most_long_taps,
    )
