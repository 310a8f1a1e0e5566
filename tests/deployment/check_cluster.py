"""`make test-cluster`: the small config through a running SLURM, with both profiles."""

import shutil
import subprocess

import pytest
from runs import TAPWISE, assert_same_results, run

SUBMIT = "sbatch --parsable -c {threads} --mem {resources.mem_mb} -t {resources.runtime}"
PROFILES = {
    "slurm": ["--slurm-status-command", "squeue"],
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
    printed = run(
        [*TAPWISE, "reproduce", "--small", "--profile", profile, *PROFILES[profile]],
        tmp_path,
        timeout=1800,
    )
    submitted = printed.count("submitted with SLURM jobid") + printed.count("with external jobid")
    assert 10 < submitted < len(list(tmp_path.glob("results/logs/*/*.log"))) / 2
    assert_same_results(tmp_path, finished)
