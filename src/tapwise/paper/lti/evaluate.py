"""What experiment 1 derives from its posterior, beside the truth."""

from collections.abc import Mapping
from copy import deepcopy
from typing import Any

import numpy as np
import xarray as xr
from scipy import signal

from tapwise.core.numerics.arrays import Array
from tapwise.core.numerics.gaussian import Gaussian
from tapwise.core.results.stored_form import quantity
from tapwise.lti.engines.taps import Taps
from tapwise.lti.result.posterior import Posterior, from_taps
from tapwise.paper.lti.solvers import solve
from tapwise.paper.shared.repeats import described
from tapwise.paper.shared.statistics import valid_statistics

NOISE_DRAWS = 20
BOUNDS = [0.025, 0.975]


def from_solver(gaussian: Gaussian) -> Posterior:
    """A solver's result as users get it: one input, one output, no offset, starting at rest."""
    zero = {name: ("output", [0.0]) for name in ("output_level", "output_level_std")}
    zero["noise_order"] = "output", [0]
    variables = zero | {
        "noise_std": ("output", [np.sqrt(gaussian.noise_variance)]),
        "input_level": ("input", [0.0]),
        "input_autocovariance": (("input", "shift"), [[0.0]]),
    }
    attrs = {"input_is_vector": 1, "output_is_vector": 1, "at_rest": 1}
    rest = xr.Dataset(variables, {"input": ["u"], "output": ["y"]}, attrs)
    taps = Taps.finite(gaussian.mean[None], gaussian.covariance)
    return from_taps([taps], range(len(gaussian.mean)), rest)


def evaluate(data: xr.Dataset, fit: Gaussian, draws: int, rng: np.random.Generator) -> xr.Dataset:
    u, posterior = data.u.values, from_solver(fit)
    h_draws, denoised = posterior.draw(draws, seed=rng), posterior.predict(u)
    outputs = _outputs(h_draws, u)
    bins, spectrum = posterior.ensemble_spectrum(u)
    periodogram = np.mean(np.abs(np.fft.rfft(outputs)) ** 2, axis=0) / len(u)
    return data.assign(
        h_mean=quantity("lag", fit.mean),
        h_std=quantity("lag", fit.std),
        h_draws=quantity("draw lag", h_draws),
        denoised_mean=quantity("time", denoised.mean),
        denoised_std=quantity("time", denoised.std),
        denoised_std_of_draws=quantity("time", outputs.std(0)),
        bin=quantity("bin", bins, "cycles/sample"),
        ensemble_spectrum=quantity("bin", spectrum),
        periodogram_of_draws=quantity("bin", periodogram),
        bound=quantity("bound", BOUNDS),
        **_frequency_response(posterior, data.h_true.values, draws, rng),
        **_correlations(data, outputs, first_shift=1 - len(data.lag)),
    ).drop_attrs(deep=False)


def full_correlations(summary: xr.Dataset) -> xr.Dataset:
    """The correlations of `evaluate`, at every shift at which the input meets the valid output."""
    outputs = _outputs(summary.h_draws.values, summary.u.values)
    variables = _correlations(summary, outputs, first_shift=len(summary.lag) - len(summary.time))
    return xr.Dataset(variables, coords={"bound": summary.bound})


def on_fresh_noise(
    data: xr.Dataset, model: Mapping[str, Any], draws: int, rng: np.random.Generator
) -> xr.Dataset:
    """Repeats of `evaluate`. `model` has a closed-form solver."""
    repeats = []
    for _ in range(NOISE_DRAWS):
        y = data.clean.values + rng.normal(0.0, float(data.noise_std), len(data.time))
        statistics = valid_statistics(data.u.values[None], y[None], range(len(data.lag)))
        fit = solve(statistics, model, pairs=1)
        repeats.append(evaluate(data.assign(y=quantity("time", y)), fit, draws, rng))
    return described(xr.concat(repeats, "repeat"), NOISE_DRAWS, "noise draws, in closed form")


def _frequency_response(
    posterior: Posterior, truth: Array, draws: int, rng: np.random.Generator
) -> dict[str, Any]:
    drawn = posterior.draw(draws, seed=deepcopy(rng))
    response = posterior.frequency_response(draws=draws, seed=rng)
    # The paper's band is that of the draws' magnitudes, which `magnitude_band` extends downwards.
    magnitudes = np.abs(np.fft.rfft(drawn, 2 * (len(response.frequency) - 1)))
    true_response = signal.freqz(truth, worN=response.frequency, fs=1)[1]
    true_phase = response.phase + np.angle(true_response / response.mean)
    return {
        "frequency": quantity("frequency", response.frequency, "cycles/sample"),
        "magnitude": quantity("frequency", np.abs(response.mean)),
        "magnitude_band": quantity("bound frequency", np.quantile(magnitudes, BOUNDS, axis=0)),
        "magnitude_true": quantity("frequency", np.abs(true_response)),
        "phase": quantity("frequency", response.phase, "rad"),
        "phase_band": quantity("bound frequency", response.phase_band, "rad"),
        "phase_true": quantity("frequency", true_phase, "rad"),
    }


def _outputs(responses: Array, u: Array) -> Array:
    return signal.fftconvolve(responses, u[None], axes=1)[:, : len(u)]


def _correlations(data: xr.Dataset, outputs: Array, first_shift: int) -> dict[str, Any]:
    u, taps = data.u.values, len(data.lag)
    # Only the valid part of each output was observed.
    valid = np.vstack([data.clean, data.y, outputs]) * (np.arange(len(u)) >= taps - 1)
    ccf = signal.fftconvolve(valid, u[None, ::-1], axes=1)[:, len(u) - 1 + first_shift :]
    return {
        "shift": quantity("shift", np.arange(first_shift, len(u)), "samples"),
        "ccf_true": quantity("shift", ccf[0]),
        "ccf_observed": quantity("shift", ccf[1]),
        "ccf_mean": quantity("shift", ccf[2:].mean(0)),
        "ccf_band": quantity("bound shift", np.quantile(ccf[2:], BOUNDS, axis=0)),
    }
