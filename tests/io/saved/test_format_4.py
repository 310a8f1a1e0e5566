"""Files of format 4 open, whole. Never regenerate those in `format_4/`.

They are from 300 s of `stations.simulate` at three stations, with XX.B reversed.
"""

from pathlib import Path

import pandas as pd
import pytest
import xarray as xr
from expect import warns
from numpy.testing import assert_allclose
from stations import held

import tapwise
from tapwise.ambient.fit_sums import fit_sums
from tapwise.io.saved import netcdf
from tapwise.io.saved.daily_sums import add_sums
from tapwise.io.saved.export import write_result

FOLDER = Path(__file__).parent / "format_4"


def test_a_curve_keeps_its_pairs_its_direction_and_its_faults():
    result = netcdf.read(FOLDER / "dispersion.nc")
    xr.testing.assert_identical(
        result, xr.load_dataset(FOLDER / "dispersion.nc", decode_timedelta=False)
    )
    assert result.format_version == 4
    assert held(result) > 0.9
    assert result["reversed"].values.tolist() == [False, True, False]
    assert result.pair_velocity.shape == (3, 100)
    assert "Noise: about even" in tapwise.summary(result)
    assert tapwise.plot(result).axes


def test_a_days_sums_can_be_fitted():
    sums = add_sums([netcdf.read(FOLDER / "day.nc")])
    with warns("station-reversed", channel="XX.B", is_sure=1):
        assert held(fit_sums(sums, estimator="mir", reference=None)) > 0.9
    with pytest.raises(tapwise.TapwiseError, match="Compute them again"):
        add_sums([sums.drop_vars("skew")])


def test_a_curve_of_format_1_can_be_written_as_csv(tmp_path):
    result = netcdf.read(FOLDER.with_name("format_1") / "dispersion.nc")
    write_result(result, tmp_path / "curve.csv")
    assert_allclose(pd.read_csv(tmp_path / "curve.csv").velocity, result.velocity)
