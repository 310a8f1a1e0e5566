import shutil

import pandas as pd
import pytest
import xarray as xr
import yaml
from runs import assert_long_names, copy_project, planned, snakemake

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("workflow")]
NOISE = {"target": "calibration", "setting": "lti.system.noise_std", "values": [0.25, 1.0]}


def with_sweeps(**sweeps):
    text = yaml.safe_dump(sweeps, default_flow_style=True, width=999)
    return "sweeps", "--config", f"sweeps={text}"


def test_the_exact_posterior_is_calibrated_at_every_noise_level(finished, tmp_path):
    shutil.copytree(finished, tmp_path, dirs_exist_ok=True)
    before = {path: path.stat().st_mtime_ns for path in tmp_path.glob("results/**/*.*")}
    quick = "calibration={solver: meanfield, comparison_replicates: 300}"
    snakemake(tmp_path, *with_sweeps(noise=NOISE), quick)

    assert {path: path.stat().st_mtime_ns for path in before} == before
    sweep = xr.load_dataset(tmp_path / "results/sweeps/noise.nc")
    assert_long_names(sweep)
    exact = sweep.sel(estimator="exact")
    assert exact.value.values.tolist() == NOISE["values"]
    assert abs(exact.coverage - exact.level).max() < 0.025
    assert (exact.width[1] / exact.width[0]).values == pytest.approx(4, rel=0.05)
    table = pd.read_csv(tmp_path / "results/sweeps/noise.csv").query("estimator == 'exact'")
    assert table["Coverage"].values == pytest.approx(exact.coverage.values.ravel(), rel=1e-5)
    assert (tmp_path / "results/sweeps/noise.png").exists()

    more = with_sweeps(first=NOISE | {"values": [2]}, noise=NOISE | {"values": [0.25, 0.5, 1]})
    plan = snakemake(tmp_path, "--dry-run", *more, quick)
    assert "noise/0.5/seed0" in plan
    assert "output: results/sweeps/noise/0.25" not in plan
    assert "output: results/sweeps/noise/1.0" not in plan


def test_a_sweep_starts_no_slow_target_and_a_bad_one_starts_nothing(tmp_path):
    copy_project(tmp_path)
    ltv = {"target": "ltv", "setting": "ltv.system.noise_std", "values": [0.1]}
    ant = {"target": "ant", "setting": "ant.pairs", "values": [120], "seeds": 2}
    jobs = planned(tmp_path, "full", *with_sweeps(a=ltv, b=ant))
    assert jobs["sweep_0_0_summarize_ltv"] == 1
    assert jobs["sweep_1_1_simulate_ant"] == 3
    assert [rule for rule in jobs if "paper" in rule] == ["train_ltv_paper"]
    printed = snakemake(tmp_path, *with_sweeps(a=ltv | {"values": [0.1, "x"]}), succeeds=False)
    assert "cannot be 'x'" in printed and "Traceback" not in printed
    assert not (tmp_path / "results").exists()


def test_a_setting_without_effect_is_pointed_out(tmp_path):
    idle = {"target": "lti", "setting": "data.timeout", "values": [5, 6]}
    exact = "lti={model: {solver: exact}}"
    assert "does not depend on it" in snakemake(copy_project(tmp_path), *with_sweeps(a=idle), exact)
