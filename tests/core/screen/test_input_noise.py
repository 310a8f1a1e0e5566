import numpy as np
import pandas as pd
import pytest
from faults import holds, lag
from scipy import linalg

import tapwise
from benchmarks.generators.fit_kinds import disturbance
from tapwise.core.screen.cleaning import felt_input


@pytest.fixture
def record(rng):
    u = disturbance(rng, 3000, 1, 1.0)
    return u + rng.normal(0, 0.5, 3000), lag(4, 2.0)(u) + rng.normal(0, 0.05, 3000)


def test_the_felt_input_is_near_the_dense_wiener_smoother(record):
    covariance = np.exp(-np.arange(3000.0)) + 0.25 * (np.arange(3000) == 0)
    noise = 0.25 * linalg.solve_toeplitz(covariance, record[0])
    assert np.std(record[0] - felt_input(record[0], 0.5, "u") - noise) < 0.1 * noise.std()


def test_a_stated_noise_removes_the_bias(record, cli):
    assert tapwise.fit(*record).gain.mean < 1.85
    stated = tapwise.fit(*record, input_noise=0.5)
    assert holds(stated.gain, 2, 0.05)
    pd.DataFrame({"u": record[0], "y": record[1]}).to_csv("a.csv", index=False)
    assert cli("fit", "a.csv", "--input-noise", 0.5, "--no-holdout", "-o", "a.nc")[0] == 0
    assert tapwise.load("a.nc").gain.mean == pytest.approx(stated.gain.mean, rel=1e-3)


@pytest.mark.parametrize("noise", [-1, np.nan, "loud", [0.1, 0.1], 5])
def test_an_impossible_noise_is_refused_by_name(record, noise):
    with pytest.raises(tapwise.TapwiseError, match="input_noise="):
        tapwise.fit(*record, input_noise=noise)
