"""`make test-cluster`: the small config through a running SLURM, with both profiles."""

import shutil
import subprocess
import time

import pytest
import xarray as xr
import yaml
from runs import ODD_NAME, TAPWISE, assert_same_results, run, write_record

import tapwise

SUBMIT = "sbatch --parsable -c {threads} --mem {resources.mem_mb} -t {resources.runtime}"
PROFILES = {
    "slurm": [],
    "cluster-generic": [
        "--cluster-generic-submit-cmd",
        SUBMIT,
        "--cluster-generic-cancel-cmd",
        "scancel",
    ],
}


@pytest.fixture(scope="module")
def slurm():
    if not shutil.which("scontrol") or subprocess.run(["scontrol", "ping"]).returncode:
        pytest.fail("SLURM is not running. As root, run: tools/local-slurm.sh start", pytrace=False)


@pytest.mark.parametrize("profile", PROFILES)
def test_cluster_gives_the_arrays_of_a_local_run(slurm, finished, tmp_path, profile):
    run(
        [*TAPWISE, "reproduce", "--small", "--profile", profile, *PROFILES[profile]],
        tmp_path,
        timeout=1800,
    )
    printed = "".join(path.read_text() for path in tmp_path.glob(".snakemake/log/*"))
    submitted = printed.count("submitted with SLURM jobid") + printed.count("with external jobid")
    assert 10 < submitted < len(list(tmp_path.glob("results/logs/*/*.log"))) / 2
    assert_same_results(tmp_path, finished)


def test_sweeps_of_both_large_experiments(slurm, tmp_path):
    sweeps = {
        "a": {"target": "ant", "setting": "ant.field.noise_std", "values": [0.1, 3.0]},
        "b": {"target": "ltv", "setting": "ltv.system.noise_std", "values": [0.1, 0.4]},
    }
    (tmp_path / "config.yaml").write_text(yaml.safe_dump({"sweeps": sweeps}))
    run([*TAPWISE, "reproduce", "sweeps", "--small", "--profile", "slurm"], tmp_path, timeout=1800)
    ant, ltv = (xr.load_dataset(tmp_path / f"results/sweeps/{name}.nc") for name in sweeps)
    assert not ant.target_error[0].equals(ant.target_error[1])
    assert ltv.rmse.sel(estimator="gp").diff("value") > 0


def fitting(folder, profile, *names):
    for name in names:
        write_record(folder / "data" / f"{name}.csv", 2)
    records = {"a": {"files": "data/*", "input": 1, "output": 2, "taps": 4}}
    (folder / "config.yaml").write_text(yaml.safe_dump({"records": records}))
    return [*TAPWISE, "reproduce", "records", f"--profile={profile}", *PROFILES[profile]]


@pytest.mark.parametrize("profile", PROFILES)
def test_a_files_name_stays_text(slurm, tmp_path, profile):
    run(fitting(tmp_path, profile, ODD_NAME, "plain"), tmp_path, timeout=600)
    for name in (ODD_NAME, "plain"):
        posterior = tapwise.load(tmp_path / f"results/records/a/{name}.csv.nc")
        assert posterior.mean[0] == pytest.approx(2, abs=0.01)
    assert not list(tmp_path.rglob("ran"))


def next_job(folder, seen, seconds):
    """The number and the requests of a new job that was submitted from `folder`."""
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        for line in run(["squeue", "--noheader", "--format", "%i %m %l %Z"], folder).splitlines():
            number, memory, limit, where = line.split(" ", 3)
            if where == str(folder) and number not in seen:
                return number, memory, limit
        time.sleep(0.1)
    pytest.fail(f"No new job came within {seconds} seconds.")


@pytest.mark.parametrize("profile", PROFILES)
def test_a_cancelled_job_is_retried_within_a_minute_with_more(slurm, tmp_path, profile):
    with subprocess.Popen(fitting(tmp_path, profile, "plain"), cwd=tmp_path) as workflow:
        try:
            number, *first = next_job(tmp_path, [], 120)
            run(["scancel", number], tmp_path)
            _, *second = next_job(tmp_path, [number], 60)
            assert (first, second) == (["2000M", "40:00"], ["4000M", "1:20:00"])
            assert workflow.wait(300) == 0
        finally:
            workflow.kill()
    assert (tmp_path / "results/records/a/plain.csv.png").exists()
