import numpy as np
import pytest
from expect import warns
from helpers import lag_matrix, noise
from numpy.testing import assert_allclose
from scipy import signal

import tapwise
from benchmarks.generators.channels import channel_record
from tapwise.core.results.quantities import coverage
from tapwise.paper.ltv.baselines import (
    best_recursive_least_squares,
    regressors,
)


def rmse(estimate, truth):
    return np.sqrt(np.mean(abs(estimate - truth)[100:] ** 2))


@pytest.mark.parametrize("kind", ["drifting", "switching", "fading"])
def test_beats_the_best_tuned_rls_with_bands_that_cover(kind):
    u, y, h = channel_record(kind, 2500, 6, seed=0)
    posterior = tapwise.track(u, y, taps=6)
    recursive = best_recursive_least_squares(u, y, h, [0.8, 0.9, 0.95, 0.98, 0.99])[1]
    assert rmse(posterior.mean, h) < rmse(recursive, h)
    assert coverage(posterior.mean, posterior.std, h, 0.95) > 0.9
    assert posterior.log_bayes_factor > 3


@pytest.mark.parametrize("pole", [0.0, 0.9])
@pytest.mark.parametrize("seed", range(3))
def test_calls_a_static_system_static_even_in_coloured_noise(seed, pole):
    u, disturbance = signal.lfilter(
        [1], [1, -pole], np.random.default_rng(seed).standard_normal((2, 1500))
    )
    h = 0.5 ** np.arange(5)
    posterior = tapwise.track(u, signal.lfilter(h, 1, u) + 0.3 * disturbance, taps=5)
    assert posterior.log_bayes_factor < -3
    assert rmse(posterior.mean, h) < 0.03


def test_only_the_tap_that_moves_gets_wide_bands(rng):
    u, h = rng.standard_normal(4000), np.tile(0.6 ** np.arange(6), (4000, 1))
    h[:, 2] += np.sin(np.arange(4000) / 60)
    posterior = tapwise.track(
        u, np.sum(regressors(u, 6) * h, 1) + 0.2 * rng.standard_normal(4000), taps=6
    )
    widths = posterior.std.mean(0)
    assert widths[2] > 2 * np.delete(widths, 2).max()
    assert rmse(posterior.mean, h) < 0.015


def test_channels_records_gaps_offsets_units_and_negative_lags(rng):
    inputs, outputs, truths = [], [], []
    base = noise(rng, (2, 2, 3))
    for length in (900, 500):
        u = noise(rng, (length, 2))
        h = base * (1 + 0.5 * np.sin(np.arange(length) / 150))[:, None, None, None]
        rows = np.array([lag_matrix(channel, range(-1, 2)) for channel in u.T])
        outputs.append(np.einsum("ink,noik->no", rows, h) + 0.05 * noise(rng, (length, 2)) + 7)
        inputs.append(u * [1e-3, 1e4])
        truths.append(h / np.array([1e-3, 1e4])[:, None])
    outputs[0][400:440, 0] = np.nan

    posterior = tapwise.track(inputs, outputs, taps=3, first_lag=-1)

    assert posterior.to_dataset().h_std.dims == ("time", "output", "input", "lag")
    assert coverage(posterior.mean, posterior.std, np.concatenate(truths), 0.95) > 0.85
    assert np.std(posterior.predict(inputs).mean[1] - outputs[1], axis=0).max() < 0.2
    assert_allclose(posterior.draw(1500, seed=0).std(0), posterior.std, rtol=0.12)
    with pytest.raises(tapwise.TapwiseError, match="same times"):
        posterior.predict(inputs[0])


def test_noise_free_static_data(rng):
    u = rng.standard_normal(600)
    posterior = tapwise.track(u, signal.lfilter([1, 0.5], 1, u), taps=3)
    assert_allclose(posterior.mean, np.tile([1, 0.5, 0], (600, 1)), atol=1e-4)
    assert posterior.log_bayes_factor < 0


def test_a_drifting_output_level_is_not_taken_for_a_changing_response(rng):
    u = rng.standard_normal(2000)
    y = signal.lfilter([1, 0.5], 1, u) + 0.1 * rng.standard_normal(2000) + 0.01 * np.arange(2000)
    assert tapwise.track(u, y, taps=4).log_bayes_factor < 0


def test_a_tone_gets_few_taps_and_a_warning(rng):
    u = np.sin(np.arange(1500) / 5)
    y = u * (1 + 0.3 * np.sin(np.arange(1500) / 200)) + rng.normal(0, 0.05, 1500)
    with warns("poor-excitation"):
        assert len(tapwise.track(u, y).lags) <= 4


def test_too_few_taps_are_named_but_a_response_may_fill_them(rng):
    u, y, _ = channel_record("fading", 2500, 6, seed=0)
    with warns("response-cut-short"):
        tapwise.track(u, y, taps=4)
    assert tapwise.track(*channel_record("drifting", 2500, 12, seed=0)[:2], 12).delay == 0
