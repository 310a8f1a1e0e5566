"""The lags of `track`'s result, and the taps among them that are fitted."""

from dataclasses import dataclass, field, replace

import numpy as np

from tapwise.core.align.alignment import Alignment
from tapwise.core.constants import ROWS_PER_TERM, USUAL_LAGS
from tapwise.core.diagnostics import tap_tests
from tapwise.core.numerics.arrays import Array
from tapwise.core.options import Options
from tapwise.core.records import gaps
from tapwise.core.records.signals import Records, Signals
from tapwise.core.screen import outliers
from tapwise.ltv.engines.interface import Plan
from tapwise.ltv.engines.spline.model.design import Design
from tapwise.ltv.engines.spline.settings import SETTINGS
from tapwise.ltv.engines.spline.tuning import lag_choice
from tapwise.ltv.engines.spline.tuning.delay_subspace import line_residual
from tapwise.ltv.narrow_band import input_band


@dataclass(frozen=True)
class LagPlan(Plan):
    """`active` are the taps that are fitted, counted input by input; None stands for all.

    If the plan may grow, a tap of any kind is looked for at the `near` lags, and a lasting one at
    the `far` lags too. `needed` are the lags at which one has shown so far.
    """

    active: Array | None = None
    near: range = range(0)
    far: range = range(0)
    needed: Array = field(default_factory=lambda: np.zeros(0, int))

    @property
    def fitted_lags(self) -> Array:
        lags = np.array(self.lags)
        return lags if self.active is None else lags[self.active % len(lags)]

    @property
    def is_complete(self) -> bool:
        """Whether there is no other lag to look at."""
        return bool(np.isin(self.far, self.fitted_lags).all())

    def missed_in(self, signals: Signals, residual: Array, false_alarm: float) -> Array:
        """The lags that are not fitted, and have a tap in the `residual`."""
        shown = lag_choice.shown_anywhere(signals, residual, self.near, self.far, false_alarm)
        return np.setdiff1d(shown, self.fitted_lags)

    def covering(self, more: Array, alignment: Alignment, options: Options) -> "LagPlan":
        """The plan that also fits the lags `more`, as far as `track`'s limit allows."""
        needed, lags, inputs = np.union1d(self.needed, more), self.lags, alignment.inputs.names
        if options.taps is None:
            may_move = options.first_lag is None
            lags = lag_choice.covering(needed, self.far, alignment.first_lag, may_move=may_move)
        active = lag_choice.active_taps(needed, lags, len(inputs))
        if active is not None and len(active) > SETTINGS.most_taps:
            near = replace(self, far=self.near, needed=np.intersect1d(self.needed, self.near))
            return near.covering(np.intersect1d(more, self.near), alignment, options)
        return replace(self, lags=lags, active=active, needed=needed)


def first_plan(alignment: Alignment, options: Options, most_near: int, most_far: int) -> LagPlan:
    """The lags that show a tap before any fit, out of at most so many for each input."""
    first, inputs = alignment.first_lag, len(alignment.inputs.names)
    near = range(first, first + most_near)
    if options.taps is not None and options.taps * inputs <= SETTINGS.longest_lead:
        return LagPlan(near)
    # A radio's delay lies between samples, and so reaches back before its strongest tap.
    if alignment.is_complex and options.taps is None and options.first_lag is None:
        lead = min(SETTINGS.longest_lead * (not alignment.was_moved), most_near // 4)
        lead = min(lead, max(alignment.inputs.lengths) // 64, alignment.survey.look_back // 2)
        near = range(first - lead, first - lead + most_near)
    records = _without_far_values(alignment.inputs), _without_far_values(alignment.outputs)
    signals = Signals.join(*records, near, at_rest=options.at_rest, offset=options.offset)
    if options.taps is not None:
        if signals.affordable_lags(near, ROWS_PER_TERM) != near:
            return LagPlan(near)
        far = near
    else:
        near = signals.affordable_lags(near[: alignment.survey.look_ahead], ROWS_PER_TERM)
        signals.require_rows(near, SETTINGS.fewest_rows)
        if tones := tones_in(signals, near):  # then every lag looks like every other
            return LagPlan(range(first, first + min(2 * tones, len(near))))
        far = _far_lags(alignment, options, near, most_far)
    plan = LagPlan(near, None, near, far)
    plan = plan.covering(lag_choice.first_guess(signals, near, far), alignment, options)
    # Fading paths hide weak ones. A quick fit takes them out, at a fraction of a refit's cost.
    is_wide_band = alignment.is_complex and not input_band(signals, 0)
    for _ in range(SETTINGS.most_rounds * is_wide_band):
        if not len(more := _shown_after_lines(plan, records, options)):
            break
        plan = plan.covering(more, alignment, options)
    return plan


def _shown_after_lines(plan: LagPlan, records: tuple[Records, Records], options: Options) -> Array:
    if plan.is_complete:
        return plan.needed[:0]
    signals = Signals.join(*records, plan.lags, at_rest=options.at_rest, offset=False)
    found = []
    for output in range(len(signals.y.values)):
        design = Design(signals, output, plan.lags, active=plan.active)
        if design.usable.sum() < ROWS_PER_TERM * design.taps:
            return plan.needed[:0]
        found.append(plan.missed_in(signals, line_residual(design), SETTINGS.false_alarm**2))
    return np.concatenate(found)


def tones_in(signals: Signals, lags: range) -> int:
    """How many combinations of taps a few tones excite; 0 for a band, which excites ever more."""
    excited, possible = tap_tests.excited_directions(signals, 0, lags)
    if excited >= possible // 4:
        return 0
    in_half = tap_tests.excited_directions(signals, 0, lags[: len(lags) // 2])[0]
    return max(excited, 1) * (excited < 1.5 * in_half + 1)


def _far_lags(alignment: Alignment, options: Options, near: range, most: int) -> range:
    """The lags to search for a lasting tap. A repeating input shows only one period of them."""
    room = min(USUAL_LAGS, most, max(alignment.inputs.lengths) // ROWS_PER_TERM)
    spare = max(min(room, alignment.survey.look_ahead or room) - len(near), 0)
    may_lead = options.first_lag is None and (alignment.is_complex or alignment.was_moved)
    # The strongest path may be an echo, and then the direct one lies back towards lag 0.
    to_zero = near.start + SETTINGS.longest_lead
    reach = spare if alignment.survey.look_ahead else min(room, most - len(near))
    earlier = may_lead * (to_zero if spare // 4 < to_zero <= reach else spare // 4)
    return range(near.start - earlier, near.stop + max(spare - earlier, 0))


def _without_far_values(records: Records) -> Records:
    """The records with spikes bridged, since one would pass for a tap at every lag."""

    def smoothed(table: Array) -> Array:
        far = np.column_stack([outliers.far_values(channel) for channel in table.T])
        return gaps.interpolated(table, far) if far.any() else table

    return replace(records, arrays=list(map(smoothed, records.arrays)))
