from itertools import combinations
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from helpers import lag_matrix
from numpy.testing import assert_allclose
from scipy import signal

from tapwise import TapwiseError
from tapwise.ambient.correlate.windows import Segment
from tapwise.paper.ant_real.estimators import responses
from tapwise.paper.ant_real.names import ESTIMATORS
from tapwise.paper.ant_real.sets import parts_of, sets_of
from tapwise.paper.ant_real.summary import margin
from tapwise.paper.ant_real.windows import require_suitable, simultaneous_windows


@pytest.mark.parametrize("windows", [32, 168])
def test_the_sets_of_one_size_are_disjoint_and_have_that_size(windows):
    sets, numbers = sets_of(windows), np.arange(windows)
    assert len(sets.disjoint) == 6 and max(sets.disjoint) == windows
    for count, choices in sets.disjoint.items():
        taken = [
            np.concatenate([numbers[parts_of(windows)[part]] for part in np.flatnonzero(choice)])
            for choice in choices
        ]
        assert np.shape(taken) == (len(choices), count)
        assert len(np.unique(taken)) == np.size(taken)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_delay_appears_at_its_lag_in_its_own_pair(rng, estimator):
    source = rng.standard_normal((32, 200))
    windows = np.array([np.roll(source, delay, axis=1) for delay in (0, 3, 10)])
    windows += 0.3 * rng.standard_normal(windows.shape)
    found = responses(estimator, windows, sets_of(32).disjoint[16], 40, 20)
    assert found.argmax(-1).tolist() == [[3, 10, 7]] * 2


def test_mir_of_a_set_is_the_ridge_solution_on_its_windows_both_ways(rng):
    windows = rng.standard_normal((2, 32, 60))
    windows[1] += np.roll(windows[0], 1, axis=1)
    first, second = windows[:, 16:]
    inputs, outputs = np.vstack([first, second]), np.vstack([second, first])
    rows = np.vstack([lag_matrix(each, range(8))[7:] for each in inputs])  # lags -4 to 3
    y = outputs[:, 3:-4].ravel()
    found = responses("mir", windows, sets_of(32).disjoint[16], 8, 4)[1, 0]
    weight, noise = 2 * (16 + 1), y.var()
    for _ in range(50):
        precision = rows.T @ rows / noise + weight * 8 * np.eye(8)
        mean = np.linalg.solve(precision, rows.T @ y / noise)
        noise = np.mean((y - rows @ mean) ** 2 + rows**2 @ (weight / precision.diagonal()))
    assert_allclose(found, mean[4:], atol=1e-6)


@pytest.mark.parametrize("sizes", [(1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 1, 1)])
def test_intervals_hold_when_pairs_share_stations_and_windows(rng, sizes):
    """Each score is the sum of its stations' effects, its block's, and its own."""
    pairs, (by_station, by_block, own) = np.array(list(combinations(range(9), 2))), sizes
    scores = (
        by_station * rng.standard_normal((2000, 9))[:, pairs].sum(2)[..., None]
        + by_block * rng.standard_normal((2000, 1, 8))
        + own * rng.standard_normal((2000, 36, 8))
    )
    without_station = [scores[:, (pairs != each).all(1)].mean((1, 2)) for each in range(9)]
    without_block = [np.delete(scores, each, 2).mean((1, 2)) for each in range(8)]
    half_width = margin(
        xr.DataArray(without_station, dims=("station", "study")),
        xr.DataArray(without_block, dims=("block", "study")),
    )
    errors = scores.mean((1, 2))
    assert np.mean(abs(errors) < half_width) > 0.935
    assert half_width.mean() < 2.2 * 1.96 * errors.std()


def records_of(**segments):
    return SimpleNamespace(
        stations=list(segments),
        spans=lambda name: [(s.start, s.start + len(s.values) / s.rate) for s in segments[name]],
        segments=lambda name, start, end: segments[name],
    )


def tone(start, count, rate=10.0):
    return Segment(start, rate, np.sin(2 * np.pi * (start + np.arange(count) / rate)))


def test_windows_start_together_and_pass_over_a_gap():
    late = [tone(0.04, 2000), tone(230.04, 3000)]
    windows, rate = simultaneous_windows(records_of(a=[tone(0, 6000)], b=late), 100, 1000)
    assert (windows.shape, rate) == ((2, 48, 100), 10)
    expected = signal.detrend(tone(0.04, 100).values)
    assert_allclose(windows[..., 10:-10], np.broadcast_to(expected[10:-10], (2, 48, 80)), atol=0.03)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (tone(0, 12000, rate=20.0), "rates differ .a 10 Hz, b 20 Hz"),
        (tone(0, 1000), "only 10 windows"),
        (Segment(0.0, 10.0, np.ones(6000)), "only 0 windows"),
    ],
)
def test_records_that_cannot_be_used_are_named(other, message):
    with pytest.raises(TapwiseError, match=message):
        simultaneous_windows(records_of(a=[tone(0, 6000)], b=[other]), 100, 1000)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"band": [3, 60]}, "below 50 Hz"),
        ({"band": [1, 10]}, "from 2 to 12 Hz"),
        ({"velocity_range": [300, 900]}, "velocity_range"),
        ({"kept_lags": 60}, "need 84 lags"),
    ],
)
def test_settings_that_do_not_suit_the_array_are_named(change, message):
    settings = {"band": [3, 10], "kept_lags": 200, "velocity_range": [100, 1000]}
    array = 100, np.array([20.0, 100.0]), np.array([[2, 400], [12, 200]])
    require_suitable(settings, *array)
    with pytest.raises(TapwiseError, match=message):
        require_suitable(settings | change, *array)
