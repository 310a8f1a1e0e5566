"""Records that have a tempting wrong explanation. Each gets the right one, or says why not."""

import numpy as np
import pytest
from expect import codes, only, warns
from faults import binary, broadband, holds, lag, loop, step
from scipy import signal

import tapwise
from benchmarks.generators.fit_kinds import disturbance, draw

seeds = pytest.mark.parametrize(
    "seed", [0, *(pytest.param(k, marks=pytest.mark.slow) for k in (1, 2))]
)


@pytest.mark.slow
def test_the_band_under_a_slow_disturbance_is_near_that_of_its_known_law():
    cases = [draw("disturbed step", seed) for seed in range(12)]
    gains = [tapwise.fit(case.u, case.y).gain for case in cases]
    assert sum(abs(gain.mean - 2) < 1.96 * gain.std for gain in gains) >= 10
    ratios = [gain.std / case.known_law_std for gain, case in zip(gains, cases, strict=True)]
    assert 0.8 < np.median(ratios) < 1.5


@pytest.mark.parametrize("seed", [1016, 1040, 1049])
def test_a_weak_input_keeps_an_honest_band_beside_a_strong_one(seed):
    case = draw("coupled steps", seed)
    gain = tapwise.fit(case.u, case.y).gain
    assert np.all(np.abs(gain.mean - case.taps.sum(1)) < 3 * gain.std)
    assert np.all(gain.std < 0.3)


def test_a_slow_plant_is_not_called_an_integrator_on_even_evidence():
    case = draw("coupled steps", 1000)
    gain = tapwise.fit(case.u, case.y).gain
    assert np.all(np.abs(gain.mean - case.taps.sum(1)) < 3 * gain.std)


@seeds
def test_a_change_of_load_is_no_part_of_the_gain(seed):
    plant, time = lag(35, 2.0, 9), np.arange(600)
    u, load = 1.0 * (time >= 80), 0.2 * (time >= 350)
    y = plant(u + load) + np.random.default_rng(seed).normal(0, 0.03, 600)
    posterior = tapwise.fit(u, y)
    assert holds(posterior.gain, 2, 0.02)
    assert only(posterior, "load-step").values["row"] == pytest.approx(359, abs=10)


@seeds
@pytest.mark.filterwarnings("ignore::tapwise.TapwiseWarning")
def test_a_record_that_starts_in_a_transient_has_no_trend(seed):
    case = draw("mid transient", seed)
    posterior = tapwise.fit(case.u, case.y)
    assert holds(posterior.gain, np.array([1, 0.02]), np.array([0.25, 0.005]))
    assert "trend" not in codes(posterior)


@seeds
def test_one_more_row_before_a_step_hardly_changes_the_band(seed):
    u, y = step(seed, lag(140, 0.7, 12), 1, 800)
    once, twice = (
        tapwise.fit(np.pad(u, (rows, 0)), np.pad(y, (rows, 0), "edge")) for rows in (0, 1)
    )
    assert 1 / 1.5 < twice.gain.std / once.gain.std < 1.5


@seeds
def test_records_whose_levels_undo_the_response_to_their_inputs_levels(seed):
    (first, left), (second, right) = (broadband(10 * seed + k, 400) for k in range(2))
    assert holds(tapwise.fit([first + 20, second + 60], [left, right]).gain, 1.5, 0.01)


@seeds
@pytest.mark.parametrize("hold", [4, 50])
def test_an_input_that_was_logged_late(seed, hold):
    rng = np.random.default_rng(seed)
    u = np.repeat(rng.uniform(-1, 1, 700), hold)[:700]
    y = lag(10, 2.0)(u) + rng.normal(0, 0.02, 700)
    with warns("input-late", rows=3):
        posterior = tapwise.fit(u[96:-4], y[100:])
    assert holds(posterior.gain, 2, 0.02)
    assert posterior.delay == -3


@seeds
def test_a_spike_in_each_signal_is_not_a_hit_and_its_echo(seed):
    u, y = broadband(seed, 2000)
    u[500] += 200
    y[900] -= 15
    with warns("input-spike", "output-spike") as issued:
        posterior = tapwise.fit(u, y)
    assert [finding.values["first_row"] for finding in issued] == [501, 901]
    assert holds(posterior.gain, 1.5, 0.01)
    assert posterior.delay == 2


@seeds
def test_a_set_points_kicks_are_not_spikes(seed):
    rng, plant = np.random.default_rng(seed), lag(9, 2.0)
    reference, noise = binary(rng, 3000, 300), disturbance(rng, 3000, 0.05, 10)
    u = signal.lfilter(
        4 * plant.denominator, plant.denominator + 4 * plant.numerator, reference - noise
    )
    with warns("feedback"):
        assert holds(tapwise.fit(u, plant(u) + noise).gain, 2, 0.1)


@seeds
def test_a_dead_zone_is_named_with_the_slope_beyond_it(seed):
    u = np.repeat([0.0, 1, 2, 3, 4, 0, -1, -2, -3, -4, 0], 50)
    y = lag(8, 3.0)(u - u.clip(-0.7, 0.7)) + np.random.default_rng(seed).normal(0, 0.05, len(u))
    with warns("dead-zone") as issued:
        tapwise.fit(u, y)
    assert issued[0].values == pytest.approx({"width": 0.7, "gain": 3}, rel=0.15)


@seeds
def test_an_unstable_plant_is_named_and_a_stable_one_is_not(seed):
    rng = np.random.default_rng(seed)
    reference, noise = binary(rng, 800, 75), rng.normal(0, 0.01, 800)
    y = signal.lfilter([0, 0.3], [1, 0.3 - 1.05], reference - noise) + noise
    with warns("unstable-plant") as issued:
        tapwise.fit(3 * (reference - y), y)
    assert issued[0].values["pole"] == pytest.approx(1.05, abs=0.005)
    with warns("feedback"):
        tapwise.fit(*loop(seed, lag(40, 2.0), steps=1.0))


@seeds
def test_the_held_out_fit_gives_no_credit_for_a_drift(seed):
    rng, u = np.random.default_rng(seed), np.repeat([0.0, 1, 0, 1], 150)
    y = 0.1 * lag(5)(u) + np.linspace(0, 20, 600) + rng.normal(0, 0.05, 600)
    # The response is as large as the noise, so even the true one fits only about 29%.
    assert 15 < tapwise.fit(u, y, holdout=True).held_out_fit < 45


@seeds
def test_a_disturbance_under_a_staircase_through_zero_is_no_dead_zone(seed):
    rng, u = np.random.default_rng(seed), np.repeat([0.0, 1, 2, 3, 0, -1, -2, -3, 0, 0], 60)
    y = lag(15)(u) + disturbance(rng, 600, 0.2, 100) + rng.normal(0, 0.02, 600)
    assert holds(tapwise.fit(u, y).gain, 1, 0.1)


def test_a_spike_does_not_hide_a_late_input(rng):
    u = binary(rng, 700)
    y = lag(10, 2.0)(u) + rng.normal(0, 0.02, 700) + 20 * (np.arange(700) == 311)
    with warns("input-late", "output-spike") as issued:
        gain = tapwise.fit(u[:-4], y[4:]).gain
    assert len(issued) == 2
    assert gain.mean == pytest.approx(2, abs=3 * gain.std)


def test_a_controller_that_hardly_colours_the_input_is_still_named():
    case = draw("unexcited loop", 1117)
    with warns("loop-unexcited"):
        tapwise.fit(case.u, case.y)
