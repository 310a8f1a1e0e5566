"""`tapwise.fit`: the exact posterior of a time-invariant response."""

import logging
import warnings
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from tapwise.core import checks
from tapwise.core.noise import check_order
from tapwise.core.posterior_dataset import posterior_dataset
from tapwise.core.signals import Signals, check_sample_rate, paired_records, whole_number
from tapwise.errors import TapwiseError, TapwiseWarning
from tapwise.lti.posterior import Posterior
from tapwise.lti.priors import PRIORS
from tapwise.lti.selection import OutputFit, fit_output, likely_length

log = logging.getLogger(__name__)
MOST_TAPS = 4096
MOST_CHOSEN_TAPS = 1024
MOST_COVARIANCE_VALUES = 2**26
MOST_TAPS_ON_ONE_THREAD = 1024
FEWEST_ROWS = 8


def fit(
    u: Any,
    y: Any,
    taps: int | None = None,
    *,
    first_lag: int = 0,
    prior: str = "auto",
    noise_order: int | None = None,
    offset: bool = True,
    at_rest: bool = False,
    sample_rate: float | None = None,
) -> Posterior:
    """The posterior of h in y[n] = level + Σ h[lag] · u[n - lag] + autoregressive noise.

    The prior, its hyperparameters and the noise level maximise the marginal likelihood.

    Args:
        u, y: (time,) or (time, channels), real or complex, with NaN at gaps. Lists of such arrays
            are several records of one system.
        taps: The number of lags. By default it is chosen from the data.
        first_lag: The earliest lag, which may be negative.
        prior: "ridge", "tc", "dc", "ss" (stable spline), or "auto" for the best of them.
        noise_order: 0 for white noise. By default it is chosen from the data.
        offset: Whether the output has an unknown constant level.
        at_rest: Whether the input was zero before each record. If not, the first outputs, which
            depend on unknown input, are left out.
        sample_rate: In Hz. It labels frequencies; lags stay in samples.

    Raises:
        TapwiseError: If the signals cannot be fitted. Doubtful results raise a `TapwiseWarning`.
    """
    first_lag = whole_number(first_lag, "first_lag")
    check_sample_rate(sample_rate)
    if prior not in ("auto", *PRIORS):
        raise TapwiseError(f"Unknown prior {prior!r}. Choose auto, {', '.join(PRIORS)}.")
    check_order(noise_order)
    inputs, outputs = records = paired_records(u, y)
    channels, longest_record = len(inputs.names), max(inputs.lengths)
    if taps is None:
        share = min(sum(inputs.lengths) // (2 * channels + 1), longest_record // 2)
        longest = max(1, min(MOST_CHOSEN_TAPS // channels, share))
    else:
        longest = whole_number(taps, "taps", 1)
    _check_size(longest * channels, len(outputs.names))

    lags = range(first_lag, first_lag + longest)
    signals = Signals.join(*records, lags, at_rest=at_rest, offset=offset)
    while taps is None and len(lags) > 1 and not _has_rows_to_spare(signals, lags):
        lags = lags[: len(lags) * 2 // 3]
    signals.require_rows(lags, max(FEWEST_ROWS, len(lags) // 4))
    signals.require_rows(lags, FEWEST_ROWS + 4 * (noise_order or 0), noise_order or 0)

    limit, length = lags, taps or likely_length(signals, lags)
    while True:
        lags = limit[:length]
        log.info("fitting %d taps", length)
        # NumPy and SciPy each bring a BLAS, and on small matrices their threads fight each other.
        with threadpool_limits(1 if length * channels <= MOST_TAPS_ON_ONE_THREAD else None):
            fits = [
                fit_output(signals, k, lags, prior, noise_order) for k in range(len(outputs.names))
            ]
        mean = np.array([own.posterior.mean.reshape(channels, -1) for own in fits])
        std = np.array([own.posterior.std.reshape(channels, -1) for own in fits])
        if lags == limit or not any(map(checks.is_cut_short, mean, std)):
            break
        length *= 2

    doubts = checks.excitation_warnings(signals, lags, fits[0].noise_lags)
    for name, own_mean, own_std in zip(outputs.names, mean, std, strict=True):
        doubts += checks.response_warnings(name, own_mean, own_std, lags)
    for doubt in doubts:
        warnings.warn(doubt, TapwiseWarning, stacklevel=2)
    dataset = posterior_dataset(
        "fit",
        _variables(fits, mean, std, signals, lags),
        records=records,
        signals=signals,
        lags=lags,
        noise_filters=[own.noise_filter for own in fits],
        at_rest=at_rest,
        sample_rate=sample_rate,
        warnings=doubts,
    )
    return Posterior(dataset)


def _check_size(unknowns: int, outputs: int) -> None:
    if unknowns > MOST_TAPS or outputs * unknowns**2 > MOST_COVARIANCE_VALUES:
        most = min(MOST_TAPS, int((MOST_COVARIANCE_VALUES / outputs) ** 0.5))
        raise TapwiseError(
            f"Taps times inputs is {unknowns:,}, and the limit is {most:,}. Decimate the signals, "
            "or skip a long delay with first_lag (--first-lag)."
        )


def _has_rows_to_spare(signals: Signals, lags: range) -> bool:
    return signals.fewest_rows(lags) >= 2 * len(lags) * len(signals.u.values)


def _variables(
    fits: list[OutputFit], mean: Any, std: Any, signals: Signals, lags: range
) -> dict[str, Any]:
    """The results in the user's units."""
    y_scale = signals.y.scale
    gain = y_scale[:, None] / signals.u.scale
    covariance = [
        own.posterior.covariance * np.outer(scale, scale)
        for own, scale in zip(fits, gain.repeat(len(lags), axis=1), strict=True)
    ]
    delay = [checks.delays(*own, lags) for own in zip(mean, std, strict=True)]
    return {
        "h_mean": (("output", "input", "lag"), mean * gain[..., None]),
        "h_std": (("output", "input", "lag"), std * gain[..., None]),
        "h_covariance": (("output", "tap", "other_tap"), np.array(covariance)),
        "delay": (("output", "input"), delay),
        "prior": ("output", [own.tuned.priors[0].family for own in fits]),
        "log_evidence": ("output", [own.tuned.log_evidence for own in fits]),
        "noise_std": ("output", y_scale * np.sqrt([own.noise_variance for own in fits])),
        "output_level": ("output", signals.y.level + y_scale * [own.level for own in fits]),
        "output_level_std": ("output", y_scale * np.sqrt([own.level_variance for own in fits])),
    }
