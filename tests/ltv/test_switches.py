import numpy as np
import pytest
from expect import only
from numpy.testing import assert_allclose

import tapwise
from benchmarks.generators import track_kinds
from benchmarks.generators.radio import normal, through
from benchmarks.scorecards.track import beside_truth, decibels, tells_switch
from tapwise.ltv.switches import find_switch


@pytest.mark.parametrize("length", [600, 50_000])
@pytest.mark.parametrize("noise", [0.01, 0.5])
def test_a_step_is_found_and_a_slow_ramp_is_not(rng, length, noise):
    change, errors = rng.standard_normal((2, length))
    time, at = np.arange(length), length // 2 + 3
    found = find_switch((time >= at) * change + noise * errors, change, 100)
    assert found.start < at <= found.stop < found.start + 200 * noise + 5
    assert find_switch(time / length * change + noise * errors, change, 100) is None
    assert find_switch(noise * errors, change, 100) is None


def test_in_a_pause_any_time_is_possible(rng):
    time, (change, errors) = np.arange(3000), rng.standard_normal((2, 3000))
    change[1000:2000] = 0
    found = find_switch((time >= 1200) * change + 0.1 * errors, change, 100)
    assert found == pytest.approx((1000, 2000), abs=30)


@pytest.mark.slow
def test_dropped_frames_are_told_and_the_taps_are_right_on_both_sides():
    case = track_kinds.draw("delay jump", 1)
    posterior = tapwise.track(case.u, case.y)
    before, after = (np.flatnonzero(case.h[n])[0] for n in (0, -1))
    assert only(posterior, "delay-jump").values["jump"] == after - before
    assert tells_switch(posterior, case.switch)
    mean, std, truth = beside_truth(posterior, case.h)
    assert decibels(mean - truth, truth) < -30
    assert np.all(np.abs(mean - truth) <= 6 * std)


def test_a_cut_record_predicts_and_draws_as_its_taps_say(rng):
    """Each piece has its own knots, and its paths turn from its own start."""
    time, u = np.arange(1500), normal(rng, 1500)
    h = np.column_stack([np.where(time < 700, 1, 1j), 0.5 * np.exp(0.02j * time)])
    posterior = tapwise.track(u, through(u, h) + 0.05 * normal(rng, 1500), taps=2, offset=False)
    assert tells_switch(posterior, 700)
    assert np.all(np.abs(posterior.mean - h) < 5 * posterior.std)
    predicted, draws = posterior.predict(u), posterior.draw(400, seed=0)
    assert_allclose(predicted.mean[1:], through(u, posterior.mean)[1:], atol=1e-9)
    assert_allclose(draws.std(0), posterior.std, rtol=0.2)
    outputs = np.array([through(u, draw) for draw in draws])
    assert_allclose(outputs.std(0)[1:], predicted.std[1:], rtol=0.2)


def test_a_switch_in_a_pause_is_not_placed_by_the_inputs_mean(rng):
    time = np.arange(3000)
    u = (rng.standard_normal(3000) + 0.1) * (abs(time - 1500) > 500)
    h = np.where(time < 1500, 1.0, -1.0)
    posterior = tapwise.track(u, h * u + 0.05 * rng.standard_normal(3000), taps=1)
    told = only(posterior, "abrupt-change").values
    assert (told["earliest"], told["latest"]) == pytest.approx((1000, 2000), abs=30)
    assert np.mean(np.abs(posterior.mean[:, 0] - h) < 3 * posterior.std[:, 0]) > 0.95
