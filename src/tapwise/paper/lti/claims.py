"""What the paper says of experiment 1."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from tapwise.paper.shared.claims import SHARE, SIZE, Claim

BY_CHANCE = "a 95% band misses more only rarely"
RECOVERY = CLOSE, HELD, DENOISES, CARRIES_OVER, BETTER_CCF = (
    "The posterior mean is close to the true taps",
    "The taps are recovered from one noisy pair",
    "The posterior denoises the output",
    "Uncertainty carries over to the frequency response",
    "The posterior CCF improves on the observed CCF",
)


def claims(lti: xr.Dataset) -> Iterator[Claim]:
    yield from _recovery(lti)
    yield from _theory(lti)


def _recovery(lti: xr.Dataset) -> Iterator[Claim]:
    yield Claim(
        CLOSE,
        "RMS error over the taps' RMS",
        _rms(lti.h_mean - lti.h_true, "lag") / _rms(lti.h_true, "lag"),
        0.5,
        "a guess of zero has 1, and we ask for half",
        macro="TapError",
        span=SIZE,
    )
    yield Claim(
        HELD,
        "share of true taps outside 2 standard deviations",
        (abs(lti.h_mean - lti.h_true) > 2 * lti.h_std).mean("lag"),
        0.2,
        BY_CHANCE,
        macro="TapsOutsideBand",
        span=SHARE,
    )
    yield Claim(
        DENOISES,
        "RMS error over that of the observation",
        _rms(lti.denoised_mean - lti.clean, "time") / _rms(lti.y - lti.clean, "time"),
        0.5,
        "at least half the noise goes",
        macro="NoiseLeft",
        span=SIZE,
    )
    lower, upper = lti.magnitude_band.min("bound"), lti.magnitude_band.max("bound")
    yield Claim(
        CARRIES_OVER,
        "share of true magnitudes outside the 95% band",
        ((lti.magnitude_true < lower) | (lti.magnitude_true > upper)).mean("frequency"),
        0.2,
        BY_CHANCE,
        span=SHARE,
    )
    yield Claim(
        BETTER_CCF,
        "RMS error over that of the observed CCF",
        _rms(lti.ccf_mean - lti.ccf_true, "shift") / _rms(lti.ccf_observed - lti.ccf_true, "shift"),
        1,
        "any gain counts",
        span=SIZE,
    )


def _theory(lti: xr.Dataset) -> Iterator[Claim]:
    variance_ratio = (lti.denoised_std_of_draws / lti.denoised_std) ** 2
    spectrum_ratio = lti.periodogram_of_draws / lti.ensemble_spectrum
    for text, ratio, axis in (
        ("Output variance is signal-dependent, as derived", variance_ratio, "time"),
        ("The averaged periodogram tends to the ensemble spectrum", spectrum_ratio, "bin"),
    ):
        yield Claim(
            text,
            "median relative gap between draws and formula",
            abs(ratio - 1).median(axis),
            round(3 / np.sqrt(lti.sizes["draw"]), 2),
            "two standard errors of the draws",
            span=SIZE,
        )


def _rms(values: xr.DataArray, axis: str) -> xr.DataArray:
    return (values**2).mean(axis) ** 0.5
