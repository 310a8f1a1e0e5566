"""`tapwise.track`: the posterior of a response that changes in time."""

from functools import partial
from typing import Any

import numpy as np

from tapwise.core.align.alignment import Alignment
from tapwise.core.align.drift import Drift
from tapwise.core.caller import option
from tapwise.core.options import Options
from tapwise.core.pipeline import Attempt, Method, analyse
from tapwise.core.records.signals import Paired, Records
from tapwise.core.records.timing.indexes import paired_by_index
from tapwise.errors import TapwiseError
from tapwise.ltv.engines.spline.knots import SPAN
from tapwise.ltv.estimator import tracked
from tapwise.ltv.lag_plan import first_plan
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
    carrier offset and phase noise are found too, and each path gets its own Doppler shift. Each
    estimate uses later samples too, so this is not for real-time use.

    Parameters
    ----------
    u, y : array_like, shape (time,) or (time, channels)
        The input and the output, as for `tapwise.fit`. Several records share the mean response but
        fluctuate independently. They lie end to end along the result's time axis.
    taps : int, optional
        The number of lags, up to 256 over all inputs. By default it is chosen from the data.
    first_lag, noise_order, offset, at_rest, sample_rate, trim, drift, decimate, holdout
        As for `tapwise.fit`.

    Returns
    -------
    TrackPosterior
        The taps at every sample, in output units per input unit, and the `law` of a fresh run.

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


class TrackMethod(Method[Tracked]):
    def longest_response(self, paired: Paired) -> int:
        inputs, outputs = paired.inputs, paired.outputs
        _check_size(inputs, outputs, self.options.taps or 1)
        return self.options.taps or max(_most_taps(inputs, outputs) // len(inputs.names), 1)

    def useful_lengths(self, alignment: Alignment) -> list[int]:
        """The input's, so that `predict` takes the input as it was."""
        return alignment.source.inputs.lengths

    def slip(self, paired: Paired) -> float:
        """A radio path that moves by less than a sample stays in the taps, as other changes do."""
        return float(any(map(np.iscomplexobj, paired.outputs.arrays)))

    def plan(self, alignment: Alignment) -> partial[Tracked]:
        source = alignment.source
        room = SETTINGS.most_values // sum(source.inputs.lengths)
        room //= len(source.inputs.names) * len(source.outputs.names)
        plan = first_plan(alignment, self.options, self.longest_response(source), room)
        return partial(tracked, plan=plan, options=self.options)

    def revise(self, attempt: Attempt[Tracked]) -> Attempt[Tracked]:
        """A switch of the taps can pass for a clock drift, so after a failure that is doubted."""
        attempt = self._with_missed_lags(attempt)
        if attempt.has_failed and attempt.alignment.drift.rate:
            alignment = attempt.alignment.with_drift(Drift())
            second = self._with_missed_lags(self.estimate(alignment, self.plan(alignment)))
            return attempt if second.has_failed else second
        return attempt

    def _with_missed_lags(self, attempt: Attempt[Tracked]) -> Attempt[Tracked]:
        """Strong taps hide weak ones until they are tracked, so the lags may grow after a fit."""
        for _ in range(SETTINGS.growth_rounds):
            fitted = attempt.screening.fitted
            # A few more lags at the far ends of a path's tails would change nothing.
            if (
                len(missed := fitted.missed_lags())
                <= len(fitted.plan.needed) // SETTINGS.most_direct_taps * 4
            ):
                break
            plan = fitted.plan.covering(missed, attempt.alignment, self.options)
            attempt = self.estimate(
                attempt.alignment, partial(tracked, plan=plan, options=self.options)
            )
        return attempt


def _most_taps(inputs: Records, outputs: Records) -> int:
    """Times inputs. Each record also pays for the knots beyond its ends."""
    counts = np.arange(1, SETTINGS.most_taps + 1)
    values = (sum(inputs.lengths) + SPAN**2 * counts * len(inputs.lengths)) * counts
    return int(np.sum(values * len(outputs.names) <= SETTINGS.most_values))


def _check_size(inputs: Records, outputs: Records, taps: int) -> None:
    unknowns = taps * len(inputs.names)
    if unknowns > SETTINGS.most_taps:
        raise TapwiseError(
            f"Taps times inputs is {unknowns:,}, and track's limit is {SETTINGS.most_taps}. Use "
            f"fewer taps, since a long delay needs none, or decimate ({option.decimate})."
        )
    if unknowns > _most_taps(inputs, outputs):
        raise TapwiseError(
            f"The result would hold over {SETTINGS.most_values:,} values, which is track's limit. "
            "Track shorter pieces, fewer taps or one output at a time."
        )
