"""Files of format 5 open, whole. Never regenerate those in `format_5/`.

The posteriors are of the taps 0, 1 and 0.5, with -9999 in one row. The second output of `fit.nc` is
unrelated noise. The curve is from four stations: XX.B is reversed, and XX.D has no vertical.
"""

from pathlib import Path

import pytest
import xarray as xr
from expect import codes, only
from numpy.testing import assert_allclose
from stations import held

import tapwise
from tapwise.core.findings import findings_of
from tapwise.io.saved import netcdf
from tapwise.io.saved.upgrade import upgrade

FOLDER = Path(__file__).parent / "format_5"


@pytest.mark.parametrize("name", ["fit", "track"])
def test_all_that_was_stored_is_read_and_can_be_shown(name):
    stored = xr.load_dataset(FOLDER / f"{name}.nc", engine="h5netcdf", decode_timedelta=False)
    result = tapwise.load(FOLDER / f"{name}.nc").to_dataset()
    assert stored.format_version == 5
    for variable in stored.variables:
        xr.testing.assert_equal(result[variable].variable, stored[variable].variable)
    assert "taps" in tapwise.summary(result)
    assert tapwise.plot(result).axes


def test_a_fit_keeps_its_findings_and_its_held_out_score():
    posterior = tapwise.load(FOLDER / "fit.nc")
    assert codes(posterior) == ["unequal-lengths", "no-reading-code", "no-response"]
    failure = only(posterior, "no-response")
    assert (failure.severity, failure.channel) == ("failure", "y2")
    assert failure.values == {"first_lag": 0, "last_lag": 9}
    assert_allclose(posterior.mean[0, :3], [0, 1, 0.5], atol=0.003)
    assert posterior.held_out_fit[0] > 98


def test_a_track_keeps_what_decimation_found():
    posterior = tapwise.load(FOLDER / "track.nc")
    assert only(posterior, "no-reading-code").values == {"count": 2, "first_row": 81}
    assert_allclose(posterior.mean.mean(0), [0, 1, 0.5, 0], atol=0.003)


def test_a_curve_keeps_the_findings_of_its_readers_and_of_its_fit():
    result = netcdf.read(FOLDER / "dispersion.nc")
    found = [(finding.code, finding.channel) for finding in findings_of(result)]
    assert found == [("no-vertical-channel", "XX.D"), ("station-reversed", "XX.B")]
    assert held(result) > 0.9


@pytest.mark.parametrize(
    "path",
    sorted(FOLDER.parent.glob("format_[1-4]/*.nc")),
    ids=lambda path: f"{path.parent.name}-{path.stem}",
)
def test_an_older_files_texts_are_its_findings(path):
    stored = netcdf.read(path)
    texts = [
        line for name in ("warnings", "notes") for line in stored.attrs.get(name, "").splitlines()
    ]
    assert [(finding.code, str(finding)) for finding in findings_of(upgrade(stored))] == [
        ("unclassified", text) for text in texts
    ]


@pytest.mark.parametrize(("passed", "severity"), [(1, "warning"), (0, "failure")])
def test_an_older_files_verdict_gives_the_severity(tmp_path, passed, severity):
    older = netcdf.read(FOLDER.with_name("format_2") / "fit_modes.nc")
    older.passed_checks[:] = passed
    older.assign_attrs(warnings="One {0}.\nTwo.", notes="Three.").to_netcdf(tmp_path / "a.nc")
    tapwise.load(tmp_path / "a.nc").save(tmp_path / "b.nc")
    findings = tapwise.load(tmp_path / "b.nc").findings
    assert [(finding.severity, finding.message) for finding in findings] == [
        (severity, "One {0}."),
        (severity, "Two."),
        ("note", "Three."),
    ]
