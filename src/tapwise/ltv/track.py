"""`tapwise.track`: the posterior of a response that changes in time."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from tapwise.core.align.alignment import Alignment
from tapwise.core.align.drift import Drift
from tapwise.core.diagnostics.common_checks import CUT_SHORT
from tapwise.core.options import Options
from tapwise.core.pipeline import Attempt, Method, analyse
from tapwise.core.records.signals import Paired
from tapwise.core.records.timing.indexes import paired_by_index
from tapwise.ltv.choose import (
    AnyTracked,
    Estimator,
    estimator_for,
    for_cut_short,
    for_plan,
    is_short_after_all,
    short_plan,
)
from tapwise.ltv.estimator import tracked
from tapwise.ltv.hidden_drift import hidden_drift, is_better
from tapwise.ltv.limits import check_size, most_short_taps
from tapwise.ltv.long.tracked import LongTracked
from tapwise.ltv.posterior import TrackPosterior
from tapwise.ltv.settings import SETTINGS
from tapwise.ltv.tracked import Tracked


def track(
    u: Any,
    y: Any,
    taps: int | None = None,
    *,
    first_lag: int | None = None,
    noise_order: int | None = None,
    offset: bool = True,
    at_rest: bool = False,
    sample_rate: float | None = None,
    trim: bool = True,
    drift: bool = True,
    decimate: int = 1,
    holdout: bool = False,
) -> TrackPosterior:
    """Estimate an impulse response that changes in time, with error bars.

    The model is y[n] = level + Σ h[n, lag] · u[n - lag] + noise. The response h[n] is the sum of a
    mean, a smooth Gaussian process in n, and a part that changes too fast to follow. How much and
    how fast it changes is learned from the record. For complex signals, a receiver's delay,
    carrier offset and phase noise are found too, and each path gets its own Doppler shift. A
    long response, such as a room's, is tracked in frequency bands. An abrupt change is allowed for,
    and a finding says when it happened. Each estimate uses later samples too, so this is not for
    real-time use.

    Parameters
    ----------
    u, y : array_like, shape (time,) or (time, channels)
        The input and the output, as for `tapwise.fit`. Several records share the mean response but
        fluctuate independently. They lie end to end along the result's time axis.
    taps : int, optional
        The number of lags, up to 32,768 over all inputs. By default it is chosen from the data.
    first_lag, noise_order, offset, at_rest, sample_rate, trim, drift, decimate, holdout
        As for `tapwise.fit`.

    Returns
    -------
    TrackPosterior
        The taps at its `times`, in output units per input unit. Up to 256 taps have a row for every
        sample, and the `law` of a fresh run.

    Raises
    ------
    TapwiseError
        If the signals cannot be tracked.

    Warns
    -----
    TapwiseWarning
        For each of the result's `findings` that is not a note.

    Examples
    --------
    >>> u, noise = np.random.default_rng(0).standard_normal((2, 1000))
    >>> y = np.linspace(1, 2, 1000) * u + 0.01 * noise
    >>> tapwise.track(u, y, taps=2).mean[[0, 500, 999], 0].round(1)
    array([1. , 1.5, 2. ])
    """
    options = Options(
        taps, first_lag, "auto", noise_order, offset, at_rest, trim, drift, decimate, holdout
    )
    return TrackPosterior(analyse(TrackMethod(options), paired_by_index(u, y, sample_rate)))


class TrackMethod(Method[AnyTracked]):
    def longest_response(self, paired: Paired) -> int:
        inputs, outputs = paired.inputs, paired.outputs
        return self.options.taps or max(most_short_taps(inputs, outputs) // len(inputs.names), 1)

    def check_size(self, paired: Paired) -> None:
        check_size(paired.inputs, paired.outputs, self.options.taps)

    def useful_lengths(self, alignment: Alignment) -> list[int]:
        """The input's, so that `predict` takes the input as it was."""
        return alignment.source.inputs.lengths

    def slip(self, paired: Paired) -> float:
        """A radio path that moves by less than a sample stays in the taps, as other changes do."""
        return float(any(map(np.iscomplexobj, paired.outputs.arrays)))

    def plan(self, alignment: Alignment) -> Estimator:
        return estimator_for(alignment, self.options)

    def revise(self, attempt: Attempt[AnyTracked]) -> Attempt[AnyTracked]:
        """A switch of the taps can pass for a clock drift, so after a failure that is doubted."""
        attempt = self._with_final_lags(self._with_hidden_drift(attempt))
        if attempt.has_failed and attempt.alignment.drift.rate:
            alignment = attempt.alignment.with_drift(Drift())
            second = self._with_final_lags(self.estimate(alignment, self.plan(alignment)))
            return attempt if second.has_failed else second
        return attempt

    def _with_hidden_drift(self, attempt: Attempt[AnyTracked]) -> Attempt[AnyTracked]:
        """Where the fit points to another clock drift, that is tried as a rival."""
        alignment, fitted = attempt.alignment, attempt.screening.fitted
        drift = hidden_drift(fitted, alignment) if self.options.drift else None
        least = self.slip(alignment.source) / max(alignment.inputs.lengths)
        if drift is None or abs(drift.rate) <= least:
            return attempt
        alignment = alignment.with_drift(drift)
        second = self.estimate(alignment, self.plan(alignment))
        return second if is_better(second.screening.fitted, fitted) else attempt

    def _with_final_lags(self, attempt: Attempt[AnyTracked]) -> Attempt[AnyTracked]:
        attempt = self._with_missed_lags(attempt)
        alignment, fitted = attempt.alignment, attempt.screening.fitted
        if isinstance(fitted, Tracked):
            is_cut = any(finding.code == CUT_SHORT.code for finding in attempt.findings)
            if not (is_cut and (longer := for_cut_short(fitted, alignment, self.options))):
                return attempt
            second = self.estimate(alignment, longer)
            is_long = len(second.screening.fitted.lags) > SETTINGS.most_sparse_taps
            return _with_first_lag_noted(second) if is_long and not second.has_failed else attempt
        if is_short_after_all(fitted, alignment, self.options):
            plan = short_plan(alignment, self.options)
            return self.estimate(alignment, partial(tracked, plan=plan, options=self.options))
        return _with_first_lag_noted(attempt)

    def _with_missed_lags(self, attempt: Attempt[AnyTracked]) -> Attempt[AnyTracked]:
        """Strong taps hide weak ones until they are tracked, so the lags may grow after a fit."""
        for _ in range(SETTINGS.growth_rounds):
            if not isinstance(fitted := attempt.screening.fitted, Tracked):
                break
            # A few more lags at the far ends of a path's tails would change nothing.
            missed, alignment = fitted.missed_lags(), attempt.alignment
            if len(missed) <= len(fitted.plan.needed) // SETTINGS.most_direct_taps * 4:
                break
            plan = fitted.plan.covering(missed, alignment, self.options)
            attempt = self.estimate(alignment, for_plan(plan, alignment, self.options))
        return attempt


def _with_first_lag_noted(attempt: Attempt[AnyTracked]) -> Attempt[AnyTracked]:
    """The subband engine chooses its own, and not the alignment's."""
    fitted = attempt.screening.fitted
    if not isinstance(fitted, LongTracked) or fitted.plan.has_fixed_start:
        return attempt
    is_far = fitted.lags.start > SETTINGS.most_taps or fitted.plan.peak < 0
    return replace(attempt, alignment=attempt.alignment.with_first_lag(fitted.lags.start, is_far))
