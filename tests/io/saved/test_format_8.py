"""Files of format 8 open, whole. Never regenerate those in `format_8/`.

In `fit_units.nc` a heater in W warms water in degC, with a gain of 0.5 and a time constant of 10
minutes, logged each minute. `track_units.nc` has one tap that goes from 1 to 2 Pa/V.
"""

from pathlib import Path

import pytest
import xarray as xr

import tapwise

FOLDER = Path(__file__).parent / "format_8"


@pytest.mark.parametrize(("name", "unit"), [("fit_units", "degC/W"), ("track_units", "Pa/V")])
def test_all_that_was_stored_is_read_and_can_be_shown(name, unit):
    stored = xr.load_dataset(FOLDER / f"{name}.nc", engine="h5netcdf", decode_timedelta=False)
    posterior = tapwise.load(FOLDER / f"{name}.nc")
    result = posterior.to_dataset()
    assert (stored.format_version, stored.Conventions, stored.h_mean.units) == (8, "CF-1.11", unit)
    for variable in stored.variables:
        xr.testing.assert_equal(result[variable].variable, stored[variable].variable)
    assert any(unit in axes.get_ylabel() for axes in tapwise.plot(posterior).axes)


def test_the_summary_keeps_the_files_units():
    posterior = tapwise.load(FOLDER / "fit_units.nc")
    assert posterior.gain.mean == pytest.approx(0.5, abs=0.01)
    assert "degC/W, time constant" in tapwise.summary(posterior)
    assert " min, dead time" in tapwise.summary(posterior)
