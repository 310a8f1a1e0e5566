"""`tapwise.fit`: screen the records, fit each output with the engines, and check the result."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import xarray as xr
from threadpoolctl import threadpool_limits

from tapwise.core.arrays import Array
from tapwise.core.noise import check_order
from tapwise.core.posterior_dataset import (
    issue_warnings,
    posterior_dataset,
    with_rate,
    with_verdict,
)
from tapwise.core.screening import CLEAR_LEAD, Screening
from tapwise.core.signals import (
    Records,
    Signals,
    check_sample_rate,
    paired_records,
    signature,
    whole_number,
)
from tapwise.errors import TapwiseError
from tapwise.lti.engines import Request
from tapwise.lti.loops import Loop, is_direct, response_and_loop
from tapwise.lti.operating_point import about_integrator_balance
from tapwise.lti.posterior import Posterior
from tapwise.lti.priors import PRIORS
from tapwise.lti.response import Response
from tapwise.lti.selection import likely_length
from tapwise.lti.variables import simulated_outputs, variables
from tapwise.lti.warnings import doubts, notes

MOST_TAPS = 4096
MOST_CHOSEN_TAPS = 1024
MOST_COVARIANCE_VALUES = 2**26
FEWEST_ROWS = 8


@dataclass(frozen=True)
class Fit:
    """Every output's response, before any check."""

    signals: Signals
    request: Request
    responses: list[Response]
    loops: list[Loop]

    def outscores(self, other: "Fit") -> bool:
        # A fit that may use lag 0 explains a loop's output by its controller, and always wins.
        is_causal = all(own == "open" for own in self.loops) and not any(
            map(is_direct, self.responses)
        )
        if "instant" in other.loops and self.loops != other.loops and not is_causal:
            return False
        lead = sum(own.score for own in self.responses) - sum(own.score for own in other.responses)
        return lead > CLEAR_LEAD

    @cached_property
    def simulated(self) -> Array:
        return simulated_outputs(self.responses, self.signals)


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

    Two engines compete by their evidence: a sum of modes with a dead time, and a finite response
    under a kernel prior. Spikes and clipped samples are left out, and feedback is allowed for.

    Args:
        u, y: (time,) or (time, channels), real or complex, with NaN at gaps. Lists of such arrays
            are several records of one system.
        taps: The number of lags. By default it is chosen from the data.
        first_lag: The earliest lag, which may be negative.
        prior: A kernel ("ridge", "tc", "dc", or "ss" for stable spline), "poles" for the modes, or
            "auto" for the best of them.
        noise_order: 0 for white noise. By default it is chosen from the data.
        offset: Whether the output has an unknown constant level.
        at_rest: Whether the input was zero before each record. If not, the data say whether the
            record starts steady.
        sample_rate: In Hz. It labels frequencies; lags stay in samples.

    Raises:
        TapwiseError: If the signals cannot be fitted. Doubtful results raise a `TapwiseWarning`.
    """
    check_sample_rate(sample_rate)
    inputs, outputs = paired_records(u, y)
    options: dict[str, Any] = {"noise_order": noise_order, "offset": offset, "at_rest": at_rest}
    screening = screened(inputs, outputs, taps=taps, first_lag=first_lag, prior=prior, **options)
    dataset = checked(screening, inputs, sample_rate)
    issue_warnings(dataset)
    return Posterior(dataset)


def screened(
    inputs: Records, outputs: Records, *, taps: int | None, first_lag: int, **options: Any
) -> Screening[Fit]:
    """With the options of `fit`."""
    if options["prior"] not in ("auto", "poles", *PRIORS):
        raise TapwiseError(
            f"Unknown prior {options['prior']!r}. Choose auto, poles, {', '.join(PRIORS)}."
        )
    check_order(options["noise_order"])
    taps = None if taps is None else whole_number(taps, "taps", 1)
    first_lag = whole_number(first_lag, "first_lag")
    return Screening(inputs, outputs, partial(_estimate, taps=taps, first_lag=first_lag, **options))


def _estimate(
    inputs: Records,
    outputs: Records,
    *,
    taps: int | None,
    first_lag: int,
    prior: str,
    noise_order: int | None,
    offset: bool,
    at_rest: bool,
) -> Fit:
    channels = len(inputs.names)
    share = min(sum(inputs.lengths) // (2 * channels + 1), max(inputs.lengths) // 2)
    longest = taps or max(1, min(MOST_CHOSEN_TAPS // channels, share))
    _check_size(longest * channels, len(outputs.names))

    lags = range(first_lag, first_lag + longest)
    signals = Signals.join(inputs, outputs, lags, at_rest=at_rest, offset=offset)
    while taps is None and len(lags) > 1 and not _has_rows_to_spare(signals, lags):
        lags = lags[: len(lags) * 2 // 3]
    signals.require_rows(lags, max(FEWEST_ROWS, len(lags) // 4))
    signals.require_rows(lags, FEWEST_ROWS + 4 * (noise_order or 0), noise_order or 0)

    # NumPy and SciPy each bring a BLAS, and on small matrices their threads fight each other.
    with threadpool_limits(1 if len(lags) * channels <= MOST_CHOSEN_TAPS else None):
        length = taps or likely_length(signals, lags)
        request = Request(lags, length, taps is not None, prior, noise_order, at_rest)
        found = [response_and_loop(signals, k, request) for k in range(len(outputs.names))]
    return Fit(signals, request, [own for own, _ in found], [loop for _, loop in found])


def checked(screening: Screening[Fit], inputs: Records, sample_rate: float | None) -> xr.Dataset:
    """The stored form, with its warnings and notes. `inputs` are as the user gave them."""
    fitted, records = screening.fitted, screening.records
    signals, request, responses = fitted.signals, fitted.request, fitted.responses
    messages, remarks, passed = list(screening.warnings), list(screening.notes), []
    for output, (name, response) in enumerate(zip(records[1].names, responses, strict=True)):
        found = doubts(name, signals, output, request, response, fitted.loops[output])
        messages += [doubt.message for doubt in found]
        remarks += notes(name, signals, output, response)
        passed.append(not any(doubt.fails for doubt in found))

    first = request.lags.start
    lags = range(first, first + max(own.taps.mean.shape[1] for own in responses))
    stored = variables(responses, signals, lags, dense=request.length_is_given)
    dataset = posterior_dataset(
        "fit",
        stored | {"record_signature": ("record", list(map(signature, inputs.arrays)))},
        records=records,
        signals=signals,
        lags=lags,
        noise_filters=[own.explanation.noise_filter for own in responses],
        at_rest=request.at_rest,
    )
    dataset = about_integrator_balance(dataset, responses, signals)
    dataset.attrs["input_before"] = _input_before(responses)
    return with_verdict(with_rate(dataset, sample_rate), messages, remarks, passed)


def _input_before(responses: list[Response]) -> str:
    """What `predict` takes to precede a record. An integrator would sum anything but its level."""
    if any(own.integrates.any() for own in responses):
        return "level"
    starts = {own.start for own in responses}
    return "zero" if "rest" in starts else "unknown" if starts == {"unknown"} else "held"


def _check_size(unknowns: int, outputs: int) -> None:
    if unknowns > MOST_TAPS or outputs * unknowns**2 > MOST_COVARIANCE_VALUES:
        most = min(MOST_TAPS, int((MOST_COVARIANCE_VALUES / outputs) ** 0.5))
        raise TapwiseError(
            f"Taps times inputs is {unknowns:,}, and the limit is {most:,}. Decimate the signals "
            "(--decimate), or skip a long delay with first_lag (--first-lag)."
        )


def _has_rows_to_spare(signals: Signals, lags: range) -> bool:
    return signals.fewest_rows(lags) >= 2 * len(lags) * len(signals.u.values)
