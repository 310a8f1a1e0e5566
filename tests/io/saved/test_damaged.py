"""A file that has lost or garbled a part is refused, or else does not need that part."""

from pathlib import Path

import numpy as np
import pytest

import tapwise
from tapwise.core.results import stored_form
from tapwise.io.saved import netcdf
from tapwise.io.saved.posteriors import posterior_of

FOLDER = Path(__file__).parent
FILES = ["format_9/fit_cut", "format_9/track_subband", "format_8/track_units", "format_1/fit"]


def damaged_copies(dataset):
    for name, variable in dataset.variables.items():
        yield f"without {name}", dataset.drop_vars(name)
        if variable.dtype.kind == "f" and name not in dataset.dims:
            yield f"{name} as text", dataset.assign({name: variable.astype(str)})
    for name in dataset.attrs.keys() - {"kind", "format_version"}:
        attrs = {key: value for key, value in dataset.attrs.items() if key != name}
        yield f"without {name}", dataset.drop_attrs(deep=False).assign_attrs(attrs)


@pytest.mark.parametrize("name", FILES)
def test_any_part_may_be_missing(name):
    dataset = netcdf.read(FOLDER / f"{name}.nc")
    u = np.ones(int(dataset.get("record_length", np.array(50)).sum()))
    refused = []
    for fault, damaged in damaged_copies(dataset):
        try:
            result = posterior_of(damaged)
        except tapwise.TapwiseError:
            refused.append(fault)
            continue
        assert np.isfinite(result.predict(u).std).all(), fault
        assert tapwise.summary(result), fault
    assert {"without h_mean", "without noise_std", "h_std as text"} <= set(refused)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda d: d.assign(h_mean=d.h_mean.where(d.lag != 1)), "h_mean has values that are not"),
        (lambda d: d.assign(h_std=-d.h_std), "h_std is negative"),
        (lambda d: d.isel(lag=slice(5)), "its covariance is not that of its taps"),
        (lambda d: d.isel(whole_lag=slice(50)), "its covariance is not that of its taps"),
        (lambda d: d.isel(output=0), "does not lie along"),
        (lambda d: d.assign_attrs(findings="[{"), "its findings cannot be read"),
        (lambda d: d.assign_attrs(sample_rate=-1.0), "its sample rate is -1"),
        (lambda d: d.assign_attrs(format_version="nine"), "not written by tapwise"),
    ],
)
def test_the_error_names_the_file_and_the_fault(damage, message, tmp_path):
    stored_form.write(damage(netcdf.read(FOLDER / "format_9/fit_cut.nc")), tmp_path / "a.nc")
    with pytest.raises(tapwise.TapwiseError, match=rf"a\.nc.*{message}"):
        tapwise.load(tmp_path / "a.nc")
