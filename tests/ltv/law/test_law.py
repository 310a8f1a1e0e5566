"""A random channel's law. Any warning is an error here."""

import numpy as np
import pandas as pd
import pytest
from expect import codes, warns
from numpy.testing import assert_allclose
from scipy import signal

import tapwise
from benchmarks.scorecards.channel_laws import POLES, channel, holds, static_in_bursts, trial
from tapwise.core.results.quantities import coverage
from tapwise.paper.ltv.simulate import respond
from tapwise.paper.rician.simulate import Rician, fluctuation

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("speed", POLES)
def test_the_law_holds_for_a_fresh_run(speed, is_complex):
    scores = trial(channel(POLES[speed], is_complex), seed=0)
    assert scores["covariance error"] < 0.2
    assert 0.93 < scores["loud"] < 0.97
    assert 0.93 < scores["quiet"] < 0.97
    assert scores["Doppler power held"] > 0.7


def test_white_taps_get_their_own_spreads_and_fit_points_to_track(rng):
    spreads = np.array([0.3, 0.2, 0.05, 0])
    run = Rician(np.array([1, 0.5, 0.2, 0.1]), np.diag(spreads**2), 0.0).run(rng, 20_000)
    posterior = tapwise.track(run.u, run.y, 4)
    assert_allclose(posterior.to_dataset().fluctuation_std.squeeze(), spreads, atol=0.04)
    assert posterior.noise_std == pytest.approx(0.1, rel=0.05)
    assert posterior.log_bayes_factor > 3
    assert coverage(posterior.mean[:, :2], posterior.std[:, :2], run.h[:, :2], 0.95) > 0.93
    predicted = posterior.predict(run.u, noise=True)
    assert 0.93 < holds(run.y - predicted.mean, predicted.std)[run.is_loud].mean() < 0.97
    with warns("variance-follows-input"):
        tapwise.fit(run.u, run.y)


@pytest.mark.parametrize("duration", [20, 200, 2000])
def test_a_static_channel_in_bursty_noise_is_static(duration):
    u, y = static_in_bursts(0, duration)
    posterior = tapwise.track(u, y, 4)
    assert posterior.log_bayes_factor < -3
    assert posterior.law.covariance.trace() < 1e-4
    assert tapwise.fit(u, y).gain.mean == pytest.approx(1.3, abs=0.03)


@pytest.fixture(scope="module", params=[False, True], ids=["real", "complex"])
def learned(request):
    truth = channel(0.9, request.param)
    run = truth.run(np.random.default_rng(0), 5000)
    return truth, run, tapwise.track(run.u, run.y + 3, 4, sample_rate=100)


def test_simulations_follow_the_prediction_and_the_spectrum(learned):
    _, run, posterior = learned
    law, u = posterior.law, run.u[run.is_loud][:40]
    runs, predicted = np.array(law.simulate([u] * 3000, seed=0)), law.predict(u, noise=True)
    assert_allclose(runs.mean(0), predicted.mean, atol=0.15)
    assert_allclose(runs.std(0)[4:], predicted.std[4:], rtol=0.07)
    assert np.array_equal(law.simulate(u, 1), law.simulate(u, seed=1))

    steady = np.full(200_000, 10.0)
    y = law.simulate(steady, seed=0)[4:]
    y -= y.mean()
    for lag in (3, 10, 40):
        assert np.vdot(y[:-lag], y[lag:]) / np.vdot(y, y) == pytest.approx(0.9**lag, abs=0.1)


def test_the_doppler_spectrum_is_in_hertz_and_holds_the_power(learned):
    law = learned[2].law
    frequency, power = law.doppler_spectrum()
    assert frequency.max() == pytest.approx(50, rel=0.001)
    assert np.trapezoid(power, frequency) == pytest.approx(law.covariance.trace().real, rel=0.01)
    stored = learned[2].to_dataset()
    assert stored.coherence_time.item() == pytest.approx(np.log(0.5) / np.log(0.9), rel=0.25)


def test_the_law_is_saved(learned, tmp_path):
    _, run, posterior = learned
    posterior.save(tmp_path / "law.nc")
    law = tapwise.load(tmp_path / "law.nc").law
    assert_allclose(law.simulate(run.u[:99], 0), posterior.law.simulate(run.u[:99], 0))
    assert_allclose(law.doppler_spectrum().band, posterior.law.doppler_spectrum().band)


def test_the_white_part_is_in_draws_and_in_the_outputs_covariance(rng):
    run = channel(0.0, True).run(rng, 1500)
    posterior = tapwise.track(run.u, run.y, 4, at_rest=True)
    assert_allclose(posterior.draw(1000, seed=0).std(0), posterior.std, rtol=0.1)
    assert_allclose(
        posterior.output_covariance(run.u).diagonal(), posterior.predict(run.u).std ** 2
    )


def test_a_doppler_shift_shows_on_its_own_side(rng):
    truth = channel(0.0, True)
    u = rng.standard_normal(16_000).view(complex)
    h = truth.mean + fluctuation(rng, len(u), truth.covariance, 0.99 * np.exp(0.02j * np.pi))
    frequency, power = tapwise.track(u, respond(u, h) + 0.1 * u[::-1], 4).law.doppler_spectrum()
    assert frequency[power.argmax()] == pytest.approx(0.01, rel=0.3)
    assert power[frequency < 0].sum() < 0.15 * power.sum()


def test_taps_that_multiply_an_input_with_a_mean(rng):
    truth, u = channel(0.0, False), 1 + rng.standard_normal(10_000)
    y = respond(u, truth.mean + fluctuation(rng, len(u), truth.covariance, 0.0))
    law = tapwise.track(u, y + rng.normal(0, 0.1, len(u)), 4).law
    assert_allclose(law.covariance, truth.covariance, atol=0.015)
    assert law.predict(np.zeros(9)).std[-1] < 0.05


def test_white_taps_in_coloured_noise(rng):
    run = Rician(np.array([1, 0.5]), np.diag([0.09, 0.0]), 0.0, noise_std=0).run(rng, 6000)
    noise = signal.lfilter([0.05], [1, -0.9], rng.standard_normal(6000))
    law = tapwise.track(run.u, run.y + noise, 2).law
    assert_allclose(law.covariance, np.diag([0.09, 0.0]), atol=0.012)


def test_an_input_of_constant_size_cannot_show_white_taps(rng):
    u = rng.choice([-1.0, 1.0], 3000)
    posterior = tapwise.track(u, u * rng.normal(1, 0.3, len(u)), 1)
    assert "input-size-constant" in codes(posterior)
    assert abs(posterior.law.covariance - 0.09) < 2 * posterior.law.covariance_std


@pytest.mark.parametrize(("pole", "delay"), [(0.995, 0), (0.0, 0), (0.995, 90)])
def test_the_lags_are_found_for_taps_that_have_no_mean(rng, pole, delay):
    run = Rician(np.zeros(5), np.diag([0.09, 0, 0, 0, 0.02]), pole).run(rng, 8000)
    posterior = tapwise.track(run.u, np.append(rng.normal(0, 0.1, delay), run.y)[:8000])
    assert posterior.delay == delay
    assert delay + 4 < posterior.lags[-1] and len(posterior.lags) <= 10


def test_several_inputs_and_outputs(rng):
    runs = [
        Rician(np.array([1, 0.5]), np.diag(variances), 0.0).run(rng, 4000)
        for variances in ([0.09, 0], [0, 0.04])
    ]
    u, y = (np.column_stack(channels) for channels in list(zip(*runs, strict=True))[:2])
    law = tapwise.track(u * [1, 100], y @ [[1, 0], [1, 1]], 2).law
    assert_allclose(law.mean * [[1], [100]], [[[1, 0.5]] * 2, [[0, 0], [1, 0.5]]], atol=0.04)
    variances = np.einsum("okk->ok", law.covariance) * [1, 1, 1e4, 1e4]
    assert_allclose(variances, [[0.09, 0, 0, 0.04], [0, 0, 0, 0.04]], atol=0.02)
    assert law.simulate(u[:7]).shape == law.predict(u[:7]).std.shape == (7, 2)
    assert law.doppler_spectrum().band.shape[:2] == (2, 2)


def test_the_command_shows_the_law(cli, rng):
    run = channel(0.95, False).run(rng, 3000)
    pd.DataFrame({"time": np.arange(3000) / 10, "u": run.u, "y": run.y}).to_csv(
        "a.csv", index=False
    )
    status, printed = cli("track", "a.csv", "-o", "a.nc", "--no-holdout")
    stored = tapwise.load("a.nc").to_dataset()
    assert status == 0 and "Warning" not in printed
    assert abs(stored.rice_factor - 1.35 / 0.147) < 3 * stored.rice_factor_std
    assert f"time {stored.coherence_time.item() / 10:.3g} s" in printed
    assert "steady over fluctuating" in printed and "at lag" in printed
    assert any("Doppler" in axes.get_xlabel() for axes in tapwise.plot(stored).axes)


def test_a_long_records_white_part_comes_from_stretches_of_it(rng):
    truth = Rician(np.array([1, 0.5]), np.array([[0.09, 0.03], [0.03, 0.04]]), 0.0)
    run = truth.run(rng, 150_000)
    law = tapwise.track(run.u, run.y, 2).law
    assert np.all(abs(law.covariance - truth.covariance) < 3.5 * law.covariance_std)
    assert law.covariance_std.max() < 0.003
