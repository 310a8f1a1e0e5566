"""Files of format 3 open, whole. Never regenerate those in `format_3/`."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import tapwise

FOLDER = Path(__file__).parent / "format_3"


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.nc")), ids=lambda path: path.stem)
def test_all_that_was_stored_is_read_and_can_be_shown(path):
    stored = xr.load_dataset(path, engine="h5netcdf", decode_timedelta=False)
    assert stored.format_version == 3
    result = tapwise.load(path).to_dataset()
    for variable in stored.variables:
        xr.testing.assert_equal(result[variable].variable, stored[variable].variable)
    assert "taps" in tapwise.summary(result)
    assert tapwise.plot(result).axes


def test_a_long_response_keeps_its_tiles_and_its_drift():
    """A decaying chirp from lag 1,200, recorded on a clock that is 200 ppm fast."""
    posterior = tapwise.load(FOLDER / "fit_long.nc")
    age = posterior.lags / 1.0002 - 1200  # lags count the output's samples
    truth = (age >= 0) * np.exp(-age / 200) * np.cos(age**2 / 1500)
    assert_allclose(posterior.mean[age > 50], truth[age > 50], atol=0.02)  # the step rings
    assert_allclose(posterior.draw(800, seed=0).std(0), posterior.std, rtol=0.15)
    click = np.eye(1, 30_000, 25_000)[0]
    onset = np.argmax(abs(posterior.predict(click).mean[5000:]) > 0.5) + 5000
    assert onset == 25_005 + 1200


def test_a_track_keeps_its_law():
    """Two white taps of deviation 0.3 and 0.2 and correlation 0.6, about 1 and 0.5."""
    law = tapwise.load(FOLDER / "track_law.nc").law
    assert_allclose(law.mean, [1, 0.5], atol=0.04)
    assert_allclose(law.covariance, [[0.09, 0.036], [0.036, 0.04]], atol=0.015)
    assert np.std(law.simulate(np.full(9000, 10.0), seed=0)) == pytest.approx(4.5, rel=0.1)
