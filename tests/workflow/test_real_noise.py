"""The target `ant_real`, on simulated stations of one's own and on the real array."""

import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import yaml
from runs import assert_long_names, copy_project, planned, snakemake
from stations import write_array

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("workflow")]


def with_settings(**section):
    return "--config", f"ant_real={yaml.safe_dump(section, default_flow_style=True, width=999)}"


def test_it_runs_only_when_asked_for_and_then_joins_the_report(finished, tmp_path):
    shutil.copytree(finished, tmp_path, dirs_exist_ok=True)
    assert not [rule for rule in planned(tmp_path, "full", "--forceall") if "real" in rule]
    snakemake(tmp_path, "ant_real", *with_settings(**write_array(tmp_path / "my array")))

    for path in tmp_path.glob("results/ant_real/**/*.nc"):
        assert_long_names(xr.load_dataset(path))
    summary = xr.load_dataset(tmp_path / "results/ant_real/summary.nc")
    assert (summary.velocity_error < 3).all()
    assert (abs(summary.velocity - summary.true_velocity) < summary.velocity_margin).mean() > 0.8
    assert (summary.target_error.isel(windows=-1) < summary.target_error.isel(windows=0)).all()

    # The default run lacks those settings, and must not start it again with Wellington's.
    assert planned(tmp_path) == {"judge_claims": 1, "write_report": 1}
    snakemake(tmp_path)
    assert "4 stations of your own array" in (tmp_path / "results/report.html").read_text()
    assert (tmp_path / "results/latex/claims_ant_real.tex").exists()
    claims = pd.read_csv(tmp_path / "results/claims.csv").query("experiment == 'ant_real'")
    assert np.all((claims.lower < claims.reproduced) & (claims.reproduced < claims.upper))


def test_a_pattern_that_matches_nothing_is_named_without_a_traceback(tmp_path):
    own = with_settings(files="none/*.mseed", coordinates="xy.txt", reference="curve.txt")
    printed = snakemake(copy_project(tmp_path), "ant_real", *own, succeeds=False)
    assert "No file matches 'none/*.mseed'" in printed and "Traceback" not in printed


def test_wellington_from_a_local_folder(real_data, tmp_path):
    settings = with_settings(folder=str(real_data / "wellington"))
    snakemake(copy_project(tmp_path), "results/ant_real/fits/ccf_symmetric.nc", *settings)
    fit = xr.load_dataset(tmp_path / "results/ant_real/fits/ccf_symmetric.nc")
    assert fit.sizes["pair"] == 36
    assert fit.velocity_error < 5
    assert fit.target_error[-1] < 0.45  # a random response has about 0.75
