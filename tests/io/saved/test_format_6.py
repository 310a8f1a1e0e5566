"""Files of format 6 open, whole. Never regenerate those in `format_6/`.

`fit.nc` and `track_radio.nc` are of one tap at lag 2, under an oversampled input at 1,000 Hz. The
carrier is 20 Hz off, and the receiver's level is 0.3. In the second, the phase wanders too. In
`track_pause.nc` one tap goes from 1 to -0.5 while the input is silent, and the level wanders.
"""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import tapwise

FOLDER = Path(__file__).parent / "format_6"


@pytest.mark.parametrize("name", ["fit", "track_radio", "track_pause"])
def test_all_that_was_stored_is_read_and_can_be_shown(name):
    stored = xr.load_dataset(FOLDER / f"{name}.nc", engine="h5netcdf", decode_timedelta=False)
    posterior = tapwise.load(FOLDER / f"{name}.nc")
    result = posterior.to_dataset()
    assert stored.format_version == 6
    for variable in stored.variables:
        xr.testing.assert_equal(result[variable].variable, stored[variable].variable)
    assert "taps" in tapwise.summary(result)
    assert tapwise.plot(result).axes
    assert_allclose(posterior.draw(2000, seed=0).std(0), posterior.std, rtol=0.1)


@pytest.mark.parametrize("name", ["fit", "track_radio"])
def test_the_carrier_and_the_receivers_level_come_back(name):
    posterior, tone = (
        tapwise.load(FOLDER / f"{name}.nc"),
        np.ones(300 if name == "fit" else 600, complex),
    )
    turning = posterior.predict(tone).mean[20:] - 0.3
    assert_allclose(np.abs(turning), 1, atol=0.05)
    assert np.angle(turning[1:] / turning[:-1]).mean() == pytest.approx(2 * np.pi * 0.02, abs=0.005)


def test_the_pause_keeps_its_wide_band():
    posterior = tapwise.load(FOLDER / "track_pause.nc")
    assert_allclose(posterior.mean[[100, 500], 0], [1, -0.5], atol=0.05)
    assert posterior.std[300, 0] > 0.6 > 0.05 > posterior.std[100, 0]


@pytest.mark.parametrize("name", ["format_5/track", "format_5/fit", "format_1/track"])
def test_an_older_file_has_no_carrier_offset(name):
    posterior = tapwise.load(FOLDER.parent / f"{name}.nc")
    assert posterior.to_dataset().carrier_offset == 0
    if "track" in name:
        assert posterior.law.scattering_function().min() >= 0
