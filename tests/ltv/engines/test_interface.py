"""A new engine of `track` needs only what docs/development.md lists: one class and one line."""

import numpy as np
import pytest
from expect import warns
from helpers import lag_matrix
from numpy.testing import assert_allclose

import tapwise
from tapwise.ltv import choose
from tapwise.ltv.engines.interface import Plan, TrackEngine

BLOCK, SAMPLES = 100, 600


class Blocks(TrackEngine):
    """Least squares in each block of samples, for one input and one output."""

    name = "blocks"

    def plan(self, alignment, options, shown):
        return Plan(range(options.taps))

    def fit(self, task):
        u, y, means, stds, left = task.inputs.arrays[0], task.outputs.arrays[0], [], [], []
        x = lag_matrix(u[:, 0], task.plan.lags)
        for rows in np.split(np.column_stack([x, y]), len(y) // BLOCK):
            rows = rows[np.isfinite(rows).all(1)]
            taps, (misfit,), *_ = np.linalg.lstsq(rows[:, :-1], rows[:, -1])
            left.append(misfit / (len(rows) - len(taps)))
            means.append(taps)
            stds.append(np.sqrt(left[-1] * np.linalg.inv(rows[:, :-1].T @ rows[:, :-1]).diagonal()))
        mean, std = (np.repeat(each, BLOCK, 0)[:, None, None] for each in (means, stds))
        values = {
            "noise_std": np.sqrt(np.mean(left)),
            "knot_spacing": BLOCK,
            "log_evidence": -BLOCK / 2 * np.log(left).sum(),
            "log_bayes_factor": np.sum(np.var(means, 0) / np.mean(np.square(stds), 0) - 1),
        }
        return task.from_rows(mean, std, [values])


@pytest.fixture
def record(rng):
    choose.ENGINES.insert(0, Blocks())
    u, noise = rng.standard_normal((2, SAMPLES))
    gain = np.repeat([1, 1.1, 1.3, 1.2, 1, 0.9], BLOCK)
    yield u, gain * np.convolve(u, [0, 1, 0.5])[:SAMPLES] + 0.01 * noise, gain
    choose.ENGINES.pop(0)


def test_a_listed_engine_is_screened_held_out_stored_and_shown(record, tmp_path):
    u, y, gain = record
    y[230] += 5
    with warns("output-spike", first_row=231):
        tapwise.track(u, y, 4, offset=False, holdout=True).save(tmp_path / "a.nc")
    result = tapwise.load(tmp_path / "a.nc")
    assert result.to_dataset().engine == "blocks"
    assert_allclose(result.mean, np.outer(gain, [0, 1, 0.5, 0]), atol=0.005)
    assert result.held_out_fit > 98
    assert result.delay == 1
    assert result.at(250).gain.mean == pytest.approx(1.95, abs=0.01)
    assert result.law.mean[1] == pytest.approx(gain.mean(), abs=0.002)
    assert "varies in time" in tapwise.summary(result)
    assert tapwise.plot(result).axes


def test_it_gets_the_common_checks(record):
    with warns("response-cut-short"):
        tapwise.track(*record[:2], 2, offset=False)


def test_its_draws_have_the_covariance_that_it_gives_the_output(record):
    u, y, _ = record
    result = tapwise.track(u, y, 4, offset=False, at_rest=True)
    outputs = np.sum(result.draw(4000, seed=0) * lag_matrix(u, range(4)), axis=2)
    std = result.predict(u).std
    assert_allclose(outputs.std(0), std, rtol=0.06)
    gap = np.cov(outputs.T) - result.output_covariance(u)
    assert np.all(np.abs(gap) < 0.1 * np.outer(std, std))
