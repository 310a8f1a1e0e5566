"""The coordinates, attributes and variables that `fit` and `track` both store."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from tapwise.core import stored_form
from tapwise.core.signals import Records, Signals

TAP_UNITS = "output / input"
DESCRIPTIONS = {
    "h_mean": (TAP_UNITS, "posterior mean of the impulse response"),
    "h_std": (TAP_UNITS, "posterior standard deviation of the impulse response"),
    "h_covariance": (f"({TAP_UNITS})^2", "posterior covariance; taps run input by input"),
    "lag": ("samples", "y[n] = sum of h[lag] u[n - lag]"),
    "delay": ("samples", "lag at which the response begins"),
    "noise_std": ("output", "standard deviation of the noise"),
    "noise_order": ("1", "order of the autoregressive noise model"),
    "noise_filter": ("1", "FIR filter that whitens the noise"),
    "input_level": ("input", "operating point of the input"),
    "input_autocovariance": ("input^2", "autocovariance of the input, from a shift of zero"),
    "output_level": ("output", "output when the input stays at input_level"),
    "output_level_std": ("output", "standard deviation of output_level"),
    "log_evidence": ("1", "log marginal likelihood of the standardised signals"),
    "log_bayes_factor": ("1", "evidence for varying in time against static"),
    "time_scale": ("samples", "time over which the taps change"),
    "damping": ("1", "damping ratio of the fluctuation; larger is rougher"),
    "fluctuation_std": (TAP_UNITS, "prior standard deviation of the fluctuation"),
    "knot_spacing": ("samples", "time resolution of the fluctuation"),
    "record_length": ("samples", "lengths of the records that lie end to end along time"),
}


def posterior_dataset(
    kind: str,
    variables: Mapping[str, Any],
    *,
    records: tuple[Records, Records],
    signals: Signals,
    lags: range,
    noise_filters: list[Any],
    at_rest: bool,
    sample_rate: float | None,
    warnings: list[str],
) -> xr.Dataset:
    inputs, outputs = records
    longest = max(map(len, noise_filters))
    shared = {
        "noise_order": ("output", [len(a) - 1 for a in noise_filters]),
        "noise_filter": (
            ("output", "noise_lag"),
            np.array([np.pad(a, (0, longest - len(a))) for a in noise_filters]),
        ),
        "input_level": ("input", signals.u.level),
        "input_autocovariance": (("input", "shift"), signals.input_autocovariance(len(lags))),
    }
    dataset = xr.Dataset(
        {**variables, **shared},
        coords={"output": outputs.names, "input": inputs.names, "lag": np.asarray(lags)},
        attrs={
            **stored_form.provenance(kind),
            "input_is_vector": int(inputs.is_vector),
            "output_is_vector": int(outputs.is_vector),
            "at_rest": int(at_rest),
            "offset": int(signals.offset),
            "warnings": "\n".join(warnings),
        },
    )
    if sample_rate is not None:
        dataset.attrs["sample_rate"] = float(sample_rate)
    for name in DESCRIPTIONS.keys() & dataset.variables.keys():
        dataset[name].attrs.update(zip(("units", "long_name"), DESCRIPTIONS[name], strict=True))
    return dataset
