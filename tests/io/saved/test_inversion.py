"""The exported curve, read by the programs that it is meant for."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from stations import BAND, simulate, write, write_positions

import tapwise


@pytest.mark.filterwarnings("ignore:invalid escape sequence")
def test_swprepost_and_evodcinv_take_the_files_as_they_are(cli, tmp_path):
    import evodcinv
    import swprepost

    write(simulate(0, seconds=600)[:3], tmp_path / "data")
    command = ("dispersion", "data", "--coordinates", write_positions(tmp_path / "xy.txt"))
    exports = ("--swprepost", "target.csv", "--disba", "curve.txt")
    assert cli(*command, "--band", 1, BAND[1], "-o", "c.nc", *exports)[0] == 0
    result = xr.load_dataset("c.nc")
    assert 10 < result.resolved.sum() < result.sizes["frequency"]
    resolved = result.isel(frequency=result.resolved)

    target = swprepost.ModalTarget.from_csv("target.csv")
    assert target.description == (("rayleigh", 0),)
    assert_allclose(target.frequency, resolved.frequency, rtol=1e-6)
    assert_allclose(target.velocity, resolved.velocity, rtol=1e-6)
    assert_allclose(target.velocity + 1.96 * target.velstd, resolved.velocity_upper, rtol=1e-3)
    target.to_target("dinver", version="3.4.2")
    again = swprepost.ModalTarget.from_target("dinver", version="3.4.2")
    assert_allclose(again.velocity, target.velocity, rtol=1e-4)

    period, velocity, std = np.loadtxt("curve.txt").T
    curve = evodcinv.Curve(period, velocity, 0, "rayleigh", "phase", uncertainties=std)
    assert_allclose(1 / curve.period[::-1], target.frequency, rtol=1e-5)
    assert_allclose(1000 * curve.data[::-1], target.velocity, rtol=1e-5)
    assert_allclose(1000 * curve.uncertainties[::-1], target.velstd, rtol=1e-5)

    with pytest.raises(tapwise.TapwiseError, match="nothing to invert"):
        tapwise.export(result.assign(resolved=result.resolved & False), "target.csv", "swprepost")
    assert swprepost.ModalTarget.from_csv("target.csv").velocity.size == target.velocity.size
    status, printed = cli(*command, "--band", *BAND, "-o", "c.csv", "--disba", "c.csv")
    assert status != 0 and "different names" in printed
