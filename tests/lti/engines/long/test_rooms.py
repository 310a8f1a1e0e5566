"""Long responses come out right with default settings. Any warning is an error here."""

import numpy as np
import pytest
from expect import warns
from numpy.testing import assert_allclose
from scipy import signal

import tapwise
from benchmarks.generators import rooms
from tapwise.core.results.quantities import coverage, fit_percent


def covered(posterior, h, latency=0):
    return coverage(posterior.mean, posterior.std, rooms.at_lags(h, posterior.lags - latency), 0.95)


def error(posterior, h, latency=0):
    return rooms.squared_error(h, posterior.lags - latency, posterior.mean)


@pytest.fixture(scope="module")
def fitted():
    rng = np.random.default_rng(0)
    u, h = rng.standard_normal(40_000), rooms.room(rng, 6000)
    y = rooms.played(u, h) + 0.01 * rng.standard_normal(len(u))
    return u, h, tapwise.fit(u, y, sample_rate=8000)


def test_the_length_follows_the_decay_down_to_the_noise(fitted):
    _, h, posterior = fitted
    assert posterior.to_dataset().prior == "long"
    assert posterior.delay == 10
    assert posterior.noise_std == pytest.approx(0.01, rel=0.03)
    assert np.sum(h[len(posterior.lags) :] ** 2) < 0.05 * error(posterior, h)
    assert len(posterior.lags) < 1.5 * len(h)


@pytest.mark.parametrize("decibels", [0, 20])
@pytest.mark.parametrize("kind", ["white", "pink", "sweep"])
def test_it_beats_the_best_deconvolution_with_bands_that_hold(rng, kind, decibels):
    u, h = rooms.probe(kind, rng, 60_000, 12_000), rooms.room(rng, 12_000)
    y = rooms.noisy(rng, rooms.played(u, h), decibels, pole=0.7)
    posterior = tapwise.fit(u, y)
    assert error(posterior, h) < rooms.best_deconvolution_error(u, y, h) / 1.5
    assert 0.88 < covered(posterior, h) < 0.99


def test_a_sweeps_harmonics_stay_out_of_a_late_response(rng):
    u, h = rooms.probe("sweep", rng, 100_000, 30_000), rooms.room(rng, 6000)
    fine = signal.resample_poly(u, 4, 1)  # a loudspeaker's harmonics do not alias
    distorted = u + signal.resample_poly(0.05 * fine**2 + 0.03 * (4 * fine**3 - 3 * fine), 1, 4)
    speaker = signal.butter(2, 0.004, "high")
    h = signal.lfilter(*speaker, h)
    posterior = tapwise.fit(u, rooms.noisy(rng, rooms.played(distorted, h, 15_000), 50))
    assert posterior.delay == 15_010
    assert error(posterior, h, 15_000) < 0.05
    in_band = np.linspace(0.01, 0.4, 200)
    true = signal.freqz(np.pad(h, (15_000, 0)), 1, in_band, fs=1)[1]
    assert np.std(posterior.frequency_response(in_band).mean - true) < 0.01


@pytest.mark.slow
def test_speech_with_a_drift_and_hidden_samples(rng):
    u, h = rooms.babble(rng, 121_000), rooms.room(rng, 3000)
    y = rooms.noisy(rng, rooms.on_faster_clock(rooms.played(u, h, 500), -70), 30)[:120_000]
    hidden = np.arange(len(y)) % 5000 < 400
    posterior = tapwise.fit(u, np.where(hidden, np.nan, y))
    assert float(posterior.to_dataset().drift_ppm) == pytest.approx(-70, abs=0.1)
    assert rooms.decibels_explained(y[hidden], posterior.predict(u).mean[: len(y)][hidden]) > 27


def test_a_structure_of_many_modes_simulates_another_hit(rng):
    h = rooms.structure(rng, 60, 12_000)
    first, second = (np.pad(np.hanning(n), (25, 12_000 - 25 - n)) for n in (6, 7))
    posterior = tapwise.fit(first, rooms.noisy(rng, rooms.played(first, h), 35))
    assert fit_percent(rooms.played(second, h), posterior.predict(second).mean) > 97


def test_two_loudspeakers_two_microphones_and_two_records(rng):
    h = np.array([[rooms.room(rng, 2500) for _ in range(2)] for _ in range(2)])
    inputs = [rng.standard_normal((length, 2)) for length in (20_000, 14_000)]
    outputs = [
        np.transpose([sum(map(rooms.played, u.T, responses)) for responses in h])
        + rng.normal(level, 0.03, u.shape)
        for level, u in enumerate(inputs)
    ]
    posterior = tapwise.fit(inputs, outputs)
    truth = np.pad(h, [(0, 0), (0, 0), (0, 2500)])[..., posterior.lags]
    assert 0.9 < coverage(posterior.mean, posterior.std, truth, 0.95) < 0.99
    assert np.sum((posterior.mean - truth) ** 2) < 1e-3


def test_too_few_taps_are_named(fitted):
    u, h, _ = fitted
    with warns("response-cut-short", "residual-follows-input"):
        tapwise.fit(u, rooms.played(u, h), taps=1200, prior="long")


def test_derived_bands_agree_with_draws(fitted):
    u, _, posterior = fitted
    draws = posterior.draw(600, seed=1)
    assert_allclose(draws.std(0), posterior.std, rtol=0.15)
    assert draws.sum(1).std() == pytest.approx(posterior.gain.std, rel=0.1)
    assert_allclose(draws.cumsum(1).std(0), posterior.step_response().std, rtol=0.25)
    outputs = signal.fftconvolve(draws, u[None, :9000], axes=1)[:, 8000:9000]
    assert_allclose(outputs.std(0), posterior.predict(u[:9000]).std[8000:], rtol=0.3)
    frequency = np.linspace(50, 3900, 100)
    magnitudes = np.abs(draws @ np.exp(-2j * np.pi * np.outer(posterior.lags, frequency / 8000)))
    lower, upper = posterior.frequency_response(frequency).magnitude_band
    assert np.mean((lower < magnitudes) & (magnitudes < upper)) == pytest.approx(0.95, abs=0.01)


def test_it_is_stored_small_and_whole(fitted, tmp_path):
    u, _, posterior = fitted
    posterior.save(tmp_path / "room.nc")
    loaded = tapwise.load(tmp_path / "room.nc")
    assert (tmp_path / "room.nc").stat().st_size < 2**20
    assert_allclose(loaded.draw(2, seed=0), posterior.draw(2, seed=0))
    assert_allclose(loaded.predict(u[:500]).std, posterior.predict(u[:500]).std)


def test_what_needs_a_dense_covariance_is_refused_past_its_limit(fitted):
    u, h, _ = fitted
    posterior = tapwise.fit(u, rooms.played(u, h) + 0.01 * u[::-1], taps=9000)
    assert "h_covariance" not in posterior.to_dataset()
    with pytest.raises(tapwise.TapwiseError, match="limit"):
        posterior.output_covariance(u[:100])
    with pytest.raises(tapwise.TapwiseError, match="real signals"):
        tapwise.fit(u + 1j, u, taps=9000)
