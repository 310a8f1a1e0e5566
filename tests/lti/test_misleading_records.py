"""Records that invite a confident wrong answer, and for which `fit` finds the right one."""

import numpy as np
import pytest
from expect import codes, only, warns
from faults import RESONANT, holds, lag
from scipy import linalg, signal

import tapwise
from benchmarks.generators import fit_kinds
from tapwise.core.noise.whitening import Autoregression, Whitener


@pytest.mark.parametrize("seed", range(3))
def test_a_tracer_pulse_keeps_its_peak_and_gives_a_gain_of_one(seed):
    case = fit_kinds.draw("tracer", seed)
    assert holds(tapwise.fit(case.u, case.y).gain, 1.0, 0.02)


def test_the_peak_of_an_oversampled_hit_is_no_spike(rng):
    force = np.pad(np.hanning(14) ** 2, (40, 2000))
    y = signal.lfilter([0.1], [1, -1.96, 0.99], force) + rng.normal(0, 0.01, len(force))
    assert "input-spike" not in codes(tapwise.fit(force + rng.normal(0, 1e-3, len(y)), y))


def test_a_weak_input_that_acts_later_gets_an_honest_band():
    cases = [fit_kinds.draw("coupled steps", seed) for seed in range(3)]
    for case in cases:
        assert holds(tapwise.fit(case.u, case.y).gain, case.taps.sum(1), 0.5)


def test_a_machines_tone_is_no_mode(rng):
    u = rng.standard_normal(3000)
    y = RESONANT(u) + 1.5 * np.sin(0.1234 * np.arange(3000)) + rng.normal(0, 0.01, 3000)
    posterior = tapwise.fit(u, y, sample_rate=2 * np.pi)
    tone = only(posterior, "steady-tone").values
    assert (tone["frequency"], tone["amplitude"]) == pytest.approx((0.1234, 1.5), rel=5e-3)
    assert posterior.modes().sizes["mode"] == 1
    assert holds(posterior.gain, 1.5, 0.005)


def test_an_output_that_was_filtered_with_its_noise(rng):
    u, smoothing = rng.standard_normal(5000), signal.butter(8, 0.2, output="sos")
    y = signal.sosfilt(smoothing, lag(4, 2.0)(u) + rng.standard_normal(5000))
    posterior = tapwise.fit(u[300:], y[300:])
    assert "noise-filtered" in codes(posterior)
    assert holds(posterior.gain, 2.0, 0.15)


def test_a_motors_angle_integrates():
    case = fit_kinds.draw("motor", 0)
    with warns("integrator"):
        posterior = tapwise.fit(case.u, case.y)
    assert posterior.mean[-1] == pytest.approx(case.taps[0, -1], rel=0.01)


def test_a_direct_term_is_not_summarised_as_a_negative_dead_time():
    case = fit_kinds.draw("cell pulses", 0)
    assert "dead time" not in str(tapwise.summary(tapwise.fit(case.u, case.y)))


def test_more_short_records_than_the_poles_engine_solves_for(rng):
    u = rng.standard_normal((300, 80))
    y = RESONANT(u) + rng.normal(0, 0.1, u.shape)
    assert holds(tapwise.fit(list(u[:, 60:]), list(y[:, 60:])).gain, 1.5, 0.02)


def test_every_fifth_input_is_missing(rng):
    u = signal.lfilter([1], [1, -0.6], rng.standard_normal(3000))
    y = RESONANT(u) + rng.normal(0, 0.05, 3000)
    posterior = tapwise.fit(np.where(np.arange(3000) % 5, u, np.nan), y)
    assert "input-gaps-filled" in codes(posterior)
    assert holds(posterior.gain, 1.5, 0.05)


def test_what_filled_gaps_leave_is_no_spike(rng):
    u = rng.standard_normal(3000)
    y = lag(2)(u) + rng.normal(0, 0.005, 3000)
    assert (
        codes(tapwise.fit(np.where(np.arange(3000) % 12, u, np.nan), y))[0] == "input-gaps-filled"
    )


def test_gaps_are_filled_with_the_conditional_mean(rng):
    values, known = rng.standard_normal(40), rng.random(40) < 0.7
    covariance = linalg.toeplitz(0.8 ** np.arange(40))
    expected = covariance[:, known] @ np.linalg.solve(covariance[known][:, known], values[known])
    filled = Whitener(Autoregression(np.array([1, -0.8])), known).filled(values)
    assert filled == pytest.approx(expected)


@pytest.mark.slow
def test_a_long_hit_is_predicted_to_its_end(rng):
    time, force = np.arange(50_000), np.pad(np.hanning(5), (200, 49_795))
    taps = sum(np.exp(-time / 15_000) * np.sin(f * time) for f in (0.05, 0.21, 0.4))
    clean = signal.fftconvolve(force, taps)[:50_000]
    posterior = tapwise.fit(force, clean + rng.normal(0, 0.01, 50_000))
    assert posterior.predict(force).mean == pytest.approx(clean, abs=0.005)


def test_a_trend_is_predicted_without_a_bias_where_a_kernel_skips_rows(rng):
    u = rng.standard_normal(600)
    y = lag(5)(u) + np.linspace(0, 20, 600) + rng.normal(0, 0.05, 600)
    assert abs(np.mean(y - tapwise.fit(u, y, prior="dc").predict(u).mean)) < 0.02
