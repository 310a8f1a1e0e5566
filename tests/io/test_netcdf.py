import errno
import os

import pytest
import xarray as xr
from helpers import noise
from numpy.testing import assert_allclose, assert_array_equal

import tapwise
from tapwise.core import stored_form


@pytest.mark.parametrize("estimate", [tapwise.fit, tapwise.track])
@pytest.mark.parametrize(("shape", "is_complex"), [((300,), False), ((300, 2), True)])
def test_a_saved_posterior_loads_back_and_predicts_the_same(
    tmp_path, rng, estimate, shape, is_complex
):
    u = noise(rng, shape, is_complex)
    posterior = estimate(u, u + 0.1 * noise(rng, shape, is_complex), taps=4, sample_rate=8)
    posterior.save(tmp_path / "new folder" / "p.nc")
    loaded = tapwise.load(tmp_path / "new folder" / "p.nc")
    loaded.save(tmp_path / "again.nc")
    assert type(loaded) is type(posterior)
    xr.testing.assert_identical(
        tapwise.load(tmp_path / "again.nc").to_dataset(), posterior.to_dataset()
    )
    assert_array_equal(loaded.predict(u).mean, posterior.predict(u).mean)
    assert_allclose(loaded.predict(u).std, posterior.predict(u).std, rtol=1e-12)
    assert loaded.to_dataset().format_version == stored_form.FORMAT_VERSION


def test_files_that_cannot_be_loaded_are_explained(tmp_path):
    path = tmp_path / "a.nc"
    cases = {
        "Check the path": lambda: None,
        "not a NetCDF file": lambda: path.write_text("text"),
        "not written by tapwise": lambda: xr.Dataset().to_netcdf(path),
        "Upgrade": lambda: stored_form.write(xr.Dataset(attrs={"format_version": 99}), path),
        "not a posterior": lambda: stored_form.write(xr.Dataset(), path),
        "cut short": lambda: path.write_bytes(path.read_bytes()[:500]),
    }
    for message, prepare in cases.items():
        prepare()
        with pytest.raises(tapwise.TapwiseError, match=message):
            tapwise.load(path)


def test_a_full_disk_leaves_the_old_file_and_no_other(tmp_path, monkeypatch):
    def fail(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    (tmp_path / "a.nc").write_text("old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(tapwise.TapwiseError, match="No space left"):
        stored_form.write(xr.Dataset({"x": 1}), tmp_path / "a.nc")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a.nc", "old")]
