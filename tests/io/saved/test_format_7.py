"""Files of format 7 open, whole. Never regenerate those in `format_7/`.

In `track_switch.nc` one tap goes from 1 to -0.5 at sample 300. `track_long.nc` has 260 taps at
8,000 Hz, and its strongest goes from lag 10 to lag 40 at sample 2,000.
"""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from expect import only
from numpy.testing import assert_allclose

import tapwise

FOLDER = Path(__file__).parent / "format_7"


@pytest.mark.parametrize("name", ["track_switch", "track_long"])
def test_all_that_was_stored_is_read_and_can_be_shown(name):
    stored = xr.load_dataset(FOLDER / f"{name}.nc", engine="h5netcdf", decode_timedelta=False)
    posterior = tapwise.load(FOLDER / f"{name}.nc")
    result = posterior.to_dataset()
    assert stored.format_version == 7
    for variable in stored.variables:
        xr.testing.assert_equal(result[variable].variable, stored[variable].variable)
    assert "varies in time" in tapwise.summary(result)
    assert tapwise.plot(result).axes
    assert_allclose(posterior.draw(300, seed=0).std(0), posterior.std, rtol=0.25)


def test_the_switch_comes_back_in_a_prediction():
    predicted = tapwise.load(FOLDER / "track_switch.nc").predict(np.ones(600)).mean
    assert_allclose(predicted[[290, 310]], [1, -0.5], atol=0.05)


def test_the_long_response_comes_back_in_a_prediction():
    posterior, clicks = tapwise.load(FOLDER / "track_long.nc"), np.zeros(4000)
    clicks[[1000, 3000]] = 1
    assert set(np.argsort(posterior.predict(clicks).mean)[-2:]) == {1010, 3040}
    assert only(posterior, "delay-jump").values["jump"] == 30


def test_an_older_file_has_a_row_for_every_sample():
    posterior = tapwise.load(FOLDER.parent / "format_1/track.nc")
    assert posterior.times.tolist() == list(range(len(posterior.mean)))
