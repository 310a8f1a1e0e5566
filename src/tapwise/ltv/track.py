"""`tapwise.track`: the posterior of a response that changes in time."""

from functools import partial
from typing import Any

import xarray as xr

from tapwise.core.noise import check_order
from tapwise.core.posterior_dataset import (
    issue_warnings,
    with_drift,
    with_rate,
    with_verdict,
)
from tapwise.core.preparation import prepare, shortened
from tapwise.core.screening import Screening
from tapwise.core.signals import Records, check_sample_rate, paired_records, whole_number
from tapwise.errors import TapwiseError
from tapwise.ltv import estimator
from tapwise.ltv.knots import SPAN
from tapwise.ltv.posterior import TrackPosterior
from tapwise.ltv.tracked import Tracked

MOST_TAPS = 256
MOST_VALUES = 2**26


def track(
    u: Any,
    y: Any,
    taps: int,
    *,
    first_lag: int | None = None,
    noise_order: int | None = None,
    offset: bool = True,
    at_rest: bool = False,
    sample_rate: float | None = None,
    trim: bool = True,
    drift: bool = True,
) -> TrackPosterior:
    """The posterior of h in y[n] = level + Σ h[n, lag] · u[n - lag] + autoregressive noise.

    h[n, lag] = μ[lag] + a Gaussian process in n for each lag, with hyperparameters that maximise
    the marginal likelihood. Each estimate uses the whole record, later samples included.

    The arguments are those of `tapwise.fit`. Several records share μ and the hyperparameters but
    fluctuate independently; they lie end to end along the result's time axis.
    """
    options: dict[str, Any] = {"noise_order": noise_order, "offset": offset, "at_rest": at_rest}
    options |= {"taps": taps, "first_lag": first_lag, "trim": trim, "drift": drift}
    dataset, _ = analysed(*paired_records(u, y), sample_rate, **options)
    issue_warnings(dataset)
    return TrackPosterior(dataset)


def analysed(
    inputs: Records,
    outputs: Records,
    sample_rate: float | None,
    *,
    taps: int,
    first_lag: int | None,
    trim: bool,
    drift: bool,
    **options: Any,
) -> tuple[xr.Dataset, Screening[Tracked]]:
    """The stored form, and the screening behind it. The options are those of `track`."""
    check_sample_rate(sample_rate)
    check_order(options["noise_order"])
    taps = whole_number(taps, "taps", 1)
    _check_size(inputs, outputs, taps)
    prepared = prepare(inputs, outputs, taps=taps, first_lag=first_lag, trim=trim, drift=drift)
    prepared = shortened(prepared, inputs.lengths)  # so that `predict` takes the input as it was

    lags = range(prepared.first_lag, prepared.first_lag + taps)
    screening = Screening(
        prepared.inputs, prepared.outputs, partial(estimator.tracked, lags=lags, **options)
    )
    tracked = screening.fitted
    doubts = [tracked.doubts(output, prepared) for output in range(len(outputs.names))]
    dataset = with_verdict(
        with_rate(with_drift(tracked.dataset, *prepared.drift), sample_rate),
        screening.warnings + [doubt.message for own in doubts for doubt in own],
        prepared.notes + screening.notes,
        [not any(doubt.fails for doubt in own) for own in doubts],
    )
    return dataset, screening


def _check_size(inputs: Records, outputs: Records, taps: int) -> None:
    unknowns = taps * len(inputs.names)
    if unknowns > MOST_TAPS:
        raise TapwiseError(
            f"Taps times inputs is {unknowns:,}, and track's limit is {MOST_TAPS}. Use fewer "
            "taps, since a long delay needs none, or decimate the signals (--decimate)."
        )
    # Each record also pays for the knots beyond its ends.
    values = (sum(inputs.lengths) + SPAN**2 * unknowns * len(inputs.lengths)) * unknowns
    if values * len(outputs.names) > MOST_VALUES:
        raise TapwiseError(
            f"The result would hold {values * len(outputs.names):,} values, and track's limit is "
            f"{MOST_VALUES:,}. Track shorter pieces, fewer taps or one output at a time."
        )
