"""`ltv_paper` and `robustness`: `full` runs both, and the default run only uses their results."""

import os
import re
import shutil
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest
import xarray as xr
from runs import planned, snakemake

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("workflow")]
FIT, LOG = "results/ltv/fits/paper.nc", "results/logs/train_ltv_paper/all.log"
OFTEN = ["--config", "ltv={checkpoint_minutes: 0}"]


def network_verdicts(folder):
    claims = pd.read_csv(folder / "results/claims.csv")
    return claims[claims.claim.str.startswith("The paper's network")].verdict.tolist()


@pytest.fixture(scope="module")
def trained(finished, tmp_path_factory):
    folder = shutil.copytree(finished, tmp_path_factory.mktemp("trained"), dirs_exist_ok=True)
    snakemake(folder, "ltv_paper")
    return folder


def test_the_summary_claims_report_and_figures_use_the_papers_network(trained, finished):
    summary, fit = (xr.load_dataset(trained / name) for name in ("results/ltv/summary.nc", FIT))
    paper = summary.sel(estimator="paper")
    assert float(paper.rmse) == pytest.approx(((fit.h_mean - summary.h_true) ** 2).mean() ** 0.5)
    assert (summary.window_mean.values == fit.window_mean.values[100]).all()
    assert "not run" not in network_verdicts(trained)
    assert (
        f"has a tap RMSE of {float(paper.rmse):.3f}"
        in (trained / "results/report.html").read_text()
    )
    for name, differs in (("window", True), ("stitched", True), ("truth", False)):
        after, before = (
            folder / f"results/figures/ltv_{name}.png" for folder in (trained, finished)
        )
        assert (after.read_bytes() != before.read_bytes()) == differs
    assert planned(trained) == planned(trained, "ltv_paper") == {}


def test_full_adds_both_slow_targets_and_reports_once(finished, trained):
    jobs, apart = (planned(finished, *names) for names in (["full"], ["ltv_paper", "robustness"]))
    assert jobs | {"ltv_paper": 1} == apart  # that target is itself a job
    once = ("train_ltv_paper", "summarize_robustness", "judge_claims", "write_report")
    assert [jobs[rule] for rule in once] == [1, 1, 1, 1]
    assert "train_ltv_paper" not in planned(trained, "full")
    assert "train_ltv_paper" in planned(trained, "full", "--config", "ltv={paper: {steps: 61}}")


def test_a_killed_training_resumes_to_the_uninterrupted_result(trained, finished, tmp_path):
    shutil.copytree(finished, tmp_path, dirs_exist_ok=True)
    command = [sys.executable, "-m", "snakemake", FIT, "--configfile", "workflow/small.yaml"]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(
        [*command, "--cores", "2", *OFTEN], cwd=tmp_path, start_new_session=True, **quiet
    ) as process:
        while not list(tmp_path.glob("results/ltv/checkpoints/*.npz")):
            assert process.poll() is None
            time.sleep(0.01)
        os.killpg(process.pid, signal.SIGKILL)
    assert not (tmp_path / FIT).exists()

    snakemake(tmp_path, FIT, "--nolock", "--rerun-incomplete")

    log = (tmp_path / LOG).read_text()
    assert 0 < int(re.search(r"resuming after step (\d+)", log)[1]) < 60
    assert "step 60 of 60" in log and "remaining" in log
    xr.testing.assert_equal(xr.load_dataset(tmp_path / FIT), xr.load_dataset(trained / FIT))
    assert not list(tmp_path.glob("results/ltv/checkpoints/*"))


@pytest.mark.parametrize("change", ["{paper: {steps: 61}}", "{system: {noise_std: 0.3}}"])
def test_a_result_for_other_settings_is_kept_but_not_used(trained, tmp_path, change):
    shutil.copytree(trained, tmp_path, dirs_exist_ok=True)
    settings, summary = ["--config", f"ltv={change}"], "results/ltv/summary.nc"
    assert "train_ltv_paper" in planned(tmp_path, "ltv_paper", *settings)
    assert "ltv_paper is out of date" in snakemake(tmp_path, summary, *settings)
    assert "paper" not in xr.load_dataset(tmp_path / summary).estimator
    assert (tmp_path / FIT).read_bytes() == (trained / FIT).read_bytes()


def test_verdicts_use_the_seeds_of_robustness_while_they_are_current(finished, tmp_path):
    shutil.copytree(finished, tmp_path, dirs_exist_ok=True)
    # The seeds' own jobs are those of the default run, so its summaries stand in for theirs.
    for seed in (1, 2):
        for experiment in ("ant", "ltv"):
            path = tmp_path / f"results/robustness/seed{seed}/{experiment}/summary.nc"
            path.parent.mkdir(parents=True, exist_ok=True)
            summary = xr.load_dataset(tmp_path / f"results/{experiment}/summary.nc")
            summary.assign_attrs(seed=seed).to_netcdf(path)
    snakemake(tmp_path, "results/robustness/summary.csv", "--allowed-rules", "summarize_robustness")

    def basis(*settings):
        snakemake(tmp_path, "results/claims.csv", *settings)
        claims = pd.read_csv(tmp_path / "results/claims.csv", index_col="claim")
        return claims.basis["MIR gives a more accurate velocity"]

    assert planned(tmp_path) == {"judge_claims": 1, "write_report": 1}
    assert basis() == "mean of 2 further seeds"
    assert basis("--config", "ant={shown_pairs: 40}") == "2 disjoint sets of pairs, in closed form"


@pytest.mark.parametrize("snakefile", ["Snakefile", "workflow/Snakefile"])
def test_the_default_target_is_the_quick_run(finished, snakefile):
    jobs = planned(finished, "--snakefile", snakefile, "--forceall")
    assert "write_report" in jobs
    assert not {"train_ltv_paper", "summarize_robustness"} & jobs.keys()
