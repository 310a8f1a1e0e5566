"""`track` on radio links, and on the other kinds of benchmarks/scorecards/track.py."""

import numpy as np
import pandas as pd
import pytest
from expect import codes, only, warns
from numpy.testing import assert_allclose
from scipy import special

import tapwise
from benchmarks.generators import radio, track_kinds
from benchmarks.generators.radio import Path, normal, qpsk
from benchmarks.scorecards import track as track_scorecard
from tapwise.ltv.engines.spline import tracked
from tapwise.ltv.engines.spline.tracked import recursive_error_ratio


def error_and_held(posterior, h):
    mean, std, truth = track_scorecard.beside_truth(posterior, h)
    powers = np.mean(np.abs(truth) ** 2, axis=0)
    held = np.abs(mean - truth) < 1.96 * std
    return track_scorecard.decibels(mean - truth, truth), held[:, powers > powers.max() / 20].mean()


def test_the_oracle_is_the_dense_gaussian_process_of_jakes_fading(rng):
    path, u = Path(0, 1, 0.01), qpsk(rng, 200)
    y = radio.through(u, radio.faded(rng, [path], 200)) + 0.1 * normal(rng, 200)
    kernel = special.j0(2 * np.pi * 0.01 * np.subtract.outer(np.arange(200), np.arange(200)))
    link = (kernel * u.conj())[:, 5:]
    dense = link @ np.linalg.solve(u[5:, None] * link[5:] + 0.01 * np.eye(195), y[5:])
    assert_allclose(radio.oracle(u, y, [path], 0.1)[:, 0], dense, atol=1e-3)


@pytest.mark.slow
def test_every_kind_is_near_its_oracle_and_ahead_of_rls():
    rows = pd.DataFrame(track_scorecard.score_simulated(kind, 0) for kind in track_kinds.KINDS)
    assert list(rows.kind[~rows.passed]) == ["overflow", "I and Q exchanged", "only noise"]
    assert rows["false warning"].sum() == 0
    assert rows.held.mean() > 0.9
    assert (rows.error - rows.oracle).mean() < 6
    assert (rows.error - rows.RLS).median() < -6
    assert list(track_scorecard.by_kind(rows).kind) == list(track_kinds.KINDS)


def test_far_paths_are_found_and_only_they_are_fitted(rng):
    paths = [Path(0, 1, 4e-4), Path(41, 0.3, 4e-4), Path(330, 0.01, 4e-4)]
    case = track_kinds.link(rng, qpsk(rng, 5000), paths)
    posterior = tapwise.track(case.u, case.y)
    assert list(posterior.lags[np.abs(posterior.mean).max(0) > 0]) == [0, 41, 330]
    assert posterior.std.min() > 0
    assert posterior.noise_std == pytest.approx(case.noise, rel=0.05)


def test_each_path_has_its_own_shift_and_the_scattering_function_shows_it(rng):
    paths = [Path(2, 1, 2e-4), Path(7.3, 1, 6e-4, 0.005)]
    case = track_kinds.link(rng, qpsk(rng, 5000), paths)
    posterior = tapwise.track(case.u, case.y, sample_rate=1e3)
    best = track_scorecard.decibels(
        radio.oracle(*case[:2], case.paths, case.noise) - case.h, case.h
    )
    error, held = error_and_held(posterior, case.h)
    assert error < best + 6
    assert held > 0.88
    power, offset = posterior.law.scattering_function(), posterior.to_dataset().carrier_offset
    centres = (power * power.frequency).sum("frequency") / power.sum("frequency") + offset
    assert_allclose(centres.sel(lag=[2, 7]), [0, 5], atol=0.6)
    assert power.sel(lag=2, frequency=slice(3 - offset, None)).sum() < 1e-3 * power.sel(lag=2).sum()
    squares = np.abs(posterior.law.mean) ** 2 + posterior.law.covariance.diagonal().real
    assert_allclose(power.sum("frequency") * 1e3 / 5000, squares, atol=1e-9)
    assert any(
        axes.get_title("left") == "Scattering function"
        for axes in tapwise.plot(posterior.to_dataset()).axes
    )


def test_phase_noise_is_in_the_taps_and_their_draws_but_not_in_the_law(rng):
    case = track_kinds.link(rng, qpsk(rng, 1500), [Path(0, 1), Path(1, 0.3)], 0.01, wander=0.02)
    posterior = tapwise.track(case.u, case.y)
    assert only(posterior, "phase-wanders").values["spread"] > 0.1
    assert error_and_held(posterior, case.h)[1] > 0.9
    assert posterior.law.covariance.trace().real < 1e-3
    draws = posterior.draw(600, seed=0)
    assert_allclose(draws.std(0), posterior.std, rtol=0.15)
    outputs = np.array([radio.through(case.u, drawn) for drawn in draws])[:, 500:560]
    covariance = posterior.output_covariance(case.u)
    assert_allclose(covariance.diagonal()[10:].real, posterior.predict(case.u).std[10:] ** 2, 1e-6)
    assert_allclose(
        np.cov(outputs.T), covariance[500:560, 500:560], atol=0.25 * covariance[530, 530].real
    )


@pytest.mark.parametrize("taps", [None, 9])
def test_a_narrow_band_leaves_single_taps_open_and_predicts_the_output(rng, taps):
    u = qpsk(rng, 3000, 8) * (np.arange(3000) > 600)
    # Half way between two samples, so that no choice of single taps is right.
    case = track_kinds.link(rng, u, [Path(4.5, 1)], 0.0027)
    posterior = tapwise.track(case.u, case.y, taps)
    band = only(posterior, "input-narrow-band").values
    assert (band["lowest"], band["highest"]) == pytest.approx((-0.084, 0.084), abs=0.015)
    assert error_and_held(posterior, case.h)[1] == 1
    predicted, clean = posterior.predict(u), radio.through(u, case.h)
    assert np.std(predicted.mean - clean) < 0.01
    assert np.median(predicted.std[700:]) < 0.02
    assert posterior.delay in (4, 5)
    assert posterior.log_bayes_factor < -3


@pytest.mark.slow
def test_the_long_tails_of_a_delay_between_samples_are_one_path(rng):
    u, gain = qpsk(rng, 6000), radio.faded(rng, [Path(0, 1, 5e-4)], 6000)[:, :1]
    h = gain * np.sinc(np.arange(120) - 60.4)
    posterior = tapwise.track(u, radio.through(u, h) + 0.03 * normal(rng, 6000))
    assert posterior.to_dataset().sizes["path_0"] <= 10 < 80 < len(posterior.lags)
    assert error_and_held(posterior, h)[0] < -27


@pytest.mark.slow
def test_a_tail_that_the_spline_misses_goes_to_another_engine():
    case = track_kinds.draw("weak tail", 1001)
    error, held = error_and_held(tapwise.track(case.u, case.y), case.h)
    assert error < -25 and held > 0.85


@pytest.mark.slow
def test_a_switch_that_looks_like_a_clock_drift():
    case = track_kinds.draw("change in a pause", 700)
    posterior = tapwise.track(case.u, case.y)
    assert posterior.to_dataset().drift_ppm == 0
    assert error_and_held(posterior, case.h)[1] > 0.85


def test_a_switch_in_a_pause_may_have_come_at_any_time(rng):
    u, time = rng.standard_normal(1500) * (np.abs(np.arange(1500) - 750) > 250), np.arange(1500)
    taps = np.array([[1, 0.5], [0.2, -0.4]])
    y = radio.through(u, taps[1 * (time > 750)]) + rng.normal(0, 0.05, 1500)
    posterior = tapwise.track(u, y, taps=2)
    for switch in (560, 750, 940):
        assert error_and_held(posterior, taps[1 * (time > switch)])[1] > 0.9
    assert posterior.std[:450].max() < 0.05
    assert_allclose(posterior.draw(1500, seed=0).std(0), posterior.std, rtol=0.12)


def test_a_wandering_level_is_predicted_and_is_no_change_of_the_response(rng):
    u, level = rng.standard_normal(1000), np.cumsum(rng.normal(0, 0.05, 1000))
    posterior = tapwise.track(u, u + level + rng.normal(0, 0.2, 1000), taps=2)
    predicted = posterior.predict(u)
    assert "slow-drift" in codes(posterior)
    assert posterior.log_bayes_factor < -3
    assert np.mean(np.abs(predicted.mean - u - level) < 1.96 * predicted.std) > 0.88
    assert np.std(predicted.mean - u - level) < 0.1


def test_noise_alone_is_no_response(rng):
    with warns("no-response"):
        tapwise.track(qpsk(rng, 2000), normal(rng, 2000))


def test_a_result_that_leaves_more_than_rls_fails(rng, monkeypatch):
    x, noise = normal(rng, 2000, 1), 0.05 * normal(rng, 2000)
    y = x[:, 0] * np.exp(1j * np.sin(np.arange(2000) / 100)) + noise
    still = y - x @ np.linalg.lstsq(x, y)[0]
    assert recursive_error_ratio(x, y, still) < 0.1 < 1 < recursive_error_ratio(x, y, noise)
    monkeypatch.setattr(tracked, "recursive_error_ratio", lambda *_: 0.1)
    with warns("beaten-by-rls", decibels=10):
        assert not tapwise.track(x[:, 0], y, taps=1).to_dataset().passed_checks.any()


@pytest.mark.parametrize(
    ("name", "delay", "offset"), [("link A", -152, -309), ("link B", -384, 646)]
)
def test_real_links(real_data, name, delay, offset):
    row = track_scorecard.score_measured(name, real_data)
    assert row["passed"]
    assert row["explained"] > 27
    assert (row["delay"], row["carrier_offset"]) == pytest.approx((delay, offset), abs=1.5)


def test_taps_that_were_merged_keep_the_doubt_of_a_white_fluctuation(rng):
    u, mean = normal(rng, 4000), np.array([1, 0.5j, -0.3])
    y = radio.through(u, mean + 0.3 * normal(rng, 4000, 3)) + 0.02 * normal(rng, 4000)
    law = tapwise.track(u, y, taps=3).law
    assert_allclose(law.mean_std, np.sqrt(3 * 0.3**2 / 4000), rtol=0.4)
