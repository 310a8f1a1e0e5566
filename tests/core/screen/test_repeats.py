"""Readings that only repeat a value are gaps, unless a coarse or noise-free sensor gives them."""

import numpy as np
import pytest
from expect import codes, only
from faults import RESONANT, broadband, holds, lag, step
from hypothesis import given
from hypothesis import strategies as st

import tapwise
from benchmarks.generators import fit_kinds
from tapwise.core.screen.repeats import stale_readings


@given(st.integers(0, 1100), st.integers(5, 600), st.booleans())
def test_a_frozen_or_muted_stretch_is_found_wherever_it_stands(start, length, is_muted):
    u, y = broadband(0)
    expected = (np.arange(len(y)) >= start) & (np.arange(len(y)) < start + length)
    y[expected] = 0 if is_muted else y[expected].mean()
    assert np.array_equal(stale_readings(y, u[:, None]), expected)


@pytest.mark.parametrize("hold", [2, 4, 7])
def test_each_held_reading_is_kept_once(hold):
    u, y = broadband(0)
    stale = stale_readings(np.repeat(y[::hold], hold)[: len(y)], u[:, None])
    assert np.array_equal(stale, np.arange(len(y)) % hold > 0)


@pytest.mark.parametrize("noise", [0, 0.1, 0.5, 2, 10, 50])
@pytest.mark.parametrize("time", [0.5, 3, 40])
def test_a_coarse_sensor_is_left_alone(noise, time, rng):
    u = np.repeat(rng.uniform(0, 300, 40), 100)
    y = np.round(lag(time)(u) + rng.normal(0, noise, len(u)))
    assert not stale_readings(y, u[:, None]).any()


def test_a_simulation_without_noise_is_left_alone():
    u, y = step(0, lag(30, delay=25), 40, noise=0)
    assert not stale_readings(y, u[:, None]).any()


def test_held_readings_give_the_plant_and_no_false_mode():
    u, y = step(0, lag(30, 8.0), 100, 1200, noise=1)
    posterior = tapwise.fit(u, np.repeat(y[::4], 4))
    assert only(posterior, "readings-repeat").values["count"] == 900
    assert holds(posterior.gain, 8.0, 0.02)
    assert posterior.modes().time_constant.values == pytest.approx([30], rel=0.02)


@pytest.mark.parametrize("estimate", [tapwise.fit, tapwise.track])
def test_a_recording_that_is_muted_halfway_gives_the_response(estimate, rng):
    u = rng.standard_normal(2000)
    result = estimate(u, (RESONANT(u) + rng.normal(0, 0.02, 2000)) * (np.arange(2000) < 1000))
    assert "readings-repeat" in codes(result)
    assert np.atleast_2d(result.mean)[-1, :12] == pytest.approx(RESONANT.taps[:12], abs=0.01)


def test_a_frozen_sensor_is_not_called_a_change():
    case = fit_kinds.draw("frozen sensor", 0)
    assert holds(tapwise.fit(case.u, case.y).gain, case.taps.sum(), 0.1 * abs(case.taps.sum()))
