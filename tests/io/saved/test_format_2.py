"""Files of format 2 open, whole. Never regenerate those in `format_2/`."""

from pathlib import Path

import control
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import tapwise

FOLDER = Path(__file__).parent / "format_2"


@pytest.mark.parametrize("name", ["fit_modes", "fit_factored", "track"])
def test_all_that_was_stored_is_read_and_can_be_shown(name):
    stored = xr.load_dataset(FOLDER / f"{name}.nc", engine="h5netcdf", decode_timedelta=False)
    assert stored.format_version == 2
    result = tapwise.load(FOLDER / f"{name}.nc").to_dataset()
    for variable in stored.variables:
        xr.testing.assert_equal(result[variable].variable, stored[variable].variable)
    assert "taps" in tapwise.summary(result)
    assert tapwise.plot(result).axes


@pytest.mark.parametrize(("name", "time_constant"), [("fit_modes", 10), ("fit_factored", 250)])
def test_a_step_test_keeps_its_gain_modes_and_model(name, time_constant):
    """Each is a lag of gain 0.6 about a level of 21.3. The first is at 2 Hz."""
    posterior = tapwise.load(FOLDER / f"{name}.nc")
    assert posterior.gain.mean == pytest.approx(0.6, abs=0.003)
    assert control.dcgain(posterior.to_control()) == pytest.approx(0.6, abs=0.003)
    assert posterior.modes().time_constant.max() == pytest.approx(time_constant, rel=0.02)
    assert_allclose(posterior.predict(np.full(9, 10.0)).mean, 27.3, atol=0.1)
    assert_allclose(np.diag(posterior.to_dataset().h_covariance[0]), posterior.std**2)
