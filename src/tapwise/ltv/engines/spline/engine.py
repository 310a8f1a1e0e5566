"""The spline engine, as `track` sees it.

It follows fast changes and radio paths, but its time grows with the cube of the taps that it fits.
"""

from dataclasses import replace

import numpy as np
import xarray as xr

from tapwise.core.align.alignment import Alignment
from tapwise.core.options import Options
from tapwise.ltv.engines.interface import Task, TrackEngine
from tapwise.ltv.engines.spline.plan import LagPlan, first_plan
from tapwise.ltv.engines.spline.result import tracked
from tapwise.ltv.engines.spline.settings import SETTINGS
from tapwise.ltv.engines.spline.stored import SplineOutput
from tapwise.ltv.engines.spline.tracked import SplineTracked
from tapwise.ltv.limits import short_reach


class SplineEngine(TrackEngine):
    name = "spline"

    def plan(self, alignment: Alignment, options: Options, shown: range | None) -> LagPlan:
        plan = first_plan(alignment, options, *short_reach(alignment, options))
        return plan if shown else _judged(plan, alignment)

    def fit(self, task: Task) -> SplineTracked:
        return tracked(task)

    def revise(self, fitted: SplineTracked, alignment: Alignment) -> LagPlan | None:
        """With any lags that show in the residual: strong taps hide weak ones until tracked."""
        plan, options = fitted.task.plan, fitted.task.options
        if plan.is_complete:
            return None
        residuals = map(fitted.residual, range(len(fitted.spreads)))
        found = [plan.missed_in(fitted.signals, each, SETTINGS.false_alarm) for each in residuals]
        missed = np.unique(np.concatenate(found))
        if not len(missed):
            return None
        return _judged(plan.covering(missed, alignment, options), alignment)

    def open(self, dataset: xr.Dataset, output: int) -> SplineOutput:
        return SplineOutput(dataset, output)


def _judged(plan: LagPlan, alignment: Alignment) -> LagPlan:
    """The `plan`, which does not suit if it chose so many taps that they would take minutes."""
    taps = len(plan.fitted_lags) * (len(alignment.inputs.names) if plan.active is None else 1)
    return replace(plan, suits=not len(plan.near) or taps <= SETTINGS.most_sparse_taps)
