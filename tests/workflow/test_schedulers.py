"""The cluster-generic profile against stand-ins for a scheduler's commands."""

import asyncio
import os
import sys
from types import SimpleNamespace

import pytest
import yaml
from runs import ODD_NAME, ROOT, TAPWISE, run, write_record
from stations import BAND, simulate, write, write_positions

import tapwise
from tapwise.paper.workflow.schedulers import status_command, watch_jobs
from tapwise.paper.workflow.usage import usage

SCRIPT = ROOT / "workflow/profiles/cluster-generic/job-status.py"
# It runs each job at once, except for the first, which it reports as killed.
QSUB = """
echo "$*" >> requests
for script; do :; done
id=$(wc -l < requests).server
if [ $id = 1.server ]; then status=271; else sh "$script" >> output 2>&1; status=$?; fi
grep -v '^# properties' "$script" >> commands
printf 'job_state = F\\nExit_status = %s\\n' $status > $id
echo $id
"""
QSTAT = 'if [ "$2" = -x ]; then cat "$3"; else echo "Job has finished, use -x or -H" >&2; fi'


def with_commands(folder, **scripts):
    (folder / "bin").mkdir()
    for name, text in scripts.items():
        (folder / "bin" / name).write_text(f"#!/bin/sh\n{text}\n")
        (folder / "bin" / name).chmod(0o755)
    return os.environ | {"PATH": f"{folder}/bin{os.pathsep}{os.environ['PATH']}"}


@pytest.mark.slow
def test_names_stay_text_and_a_killed_job_is_retried_with_more(tmp_path):
    for name, gain in ((ODD_NAME, 2), ("{x}", 3), ("plain", 4)):
        write_record(tmp_path / "data" / f"{name}.csv", gain)
    write(simulate(0, seconds=300)[:3], tmp_path / "days" / ODD_NAME)
    write_positions(tmp_path / ODD_NAME)
    config = {
        "records": {"a": {"files": "data/*", "input": 1, "output": 2, "taps": 4}},
        "stations": {"b": {"files": "days/{day}/*", "coordinates": ODD_NAME, "band": list(BAND)}},
    }
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(config))
    environment = with_commands(tmp_path, qsub=QSUB, qstat=QSTAT)
    command = [*TAPWISE, "reproduce", "records", "stations", "--profile=cluster-generic"]
    command += ["--seconds-between-status-checks", 1]
    run(command, tmp_path, env=environment, timeout=300)

    assert not (tmp_path / "ran").exists() and "`" not in (tmp_path / "commands").read_text()
    results = tmp_path / "results/records/a"
    for pattern, gain in (("a b,c*", 2), ("_x_*", 3), ("plain.csv", 4)):
        (path,) = results.glob(f"{pattern}.nc")
        assert tapwise.load(path).mean[0] == pytest.approx(gain, abs=0.01)
    assert (results / f"{ODD_NAME}.csv.png").exists()
    assert (tmp_path / "results/stations/b/dispersion.csv").exists()
    requests = (tmp_path / "requests").read_text().splitlines()
    assert "mem=2000mb" in requests[0] and sum("mem=4000mb" in request for request in requests) == 1

    assert "Nothing to be done" in run(command, tmp_path, env=environment)
    write_record(tmp_path / "data" / f"{ODD_NAME}.csv", -1)
    run([*TAPWISE, "reproduce", "records"], tmp_path)
    assert tapwise.load(results / f"{ODD_NAME}.csv.nc").mean[0] == pytest.approx(-1, abs=0.01)


FORGOTTEN = "echo 'slurm_load_jobs error: Invalid job id specified' >&2"


@pytest.mark.parametrize(
    ("job", "commands", "status"),
    [
        ("12", {"squeue": "echo PENDING"}, "running"),
        ("12;big", {"squeue": "echo CLUSTER: big; echo COMPLETED"}, "success"),
        ("Submitted batch job 12", {"squeue": "echo TIMEOUT"}, "failed"),
        ("12", {"squeue": FORGOTTEN, "sacct": "echo CANCELLED by 0"}, "failed"),
        ("12", {"squeue": FORGOTTEN, "sacct": "echo Slurm accounting is disabled"}, "success"),
        ("12", {"squeue": "echo Unable to contact slurm controller; exit 1"}, "running"),
        ("12.pbs", {"qstat": "echo '  job_state = Q'"}, "running"),
        ("12.pbs", {"qstat": "echo job_state = C; echo exit_status = 0"}, "success"),
        ("12.pbs", {"qstat": "echo job_state = C; echo exit_status = -11"}, "failed"),
        ("12.pbs", {"qstat": "echo job_state = F"}, "failed"),
        ("12.pbs", {"qstat": "echo qstat: Unknown Job Id 12.pbs; exit 153"}, "success"),
        ("12.pbs", {"qstat": "echo qstat: cannot connect to server; exit 2"}, "running"),
    ],
)
def test_the_status_of_a_job(tmp_path, job, commands, status):
    environment = with_commands(tmp_path, **commands)
    assert run([sys.executable, SCRIPT, job], tmp_path, env=environment) == f"{status}\n"


def test_another_scheduler_is_not_asked_with_our_commands():
    assert status_command("a b/status.py", "sbatch -c 1").endswith("'a b/status.py' slurm")
    assert status_command("status.py", "bsub") is None


def test_slurm_is_asked_every_half_minute_however_long_it_has_been_quiet(monkeypatch):
    from snakemake_executor_plugin_slurm import Executor, ExecutorSettings

    async def record(seconds):
        waits.append(seconds)

    waits, executor = [], object.__new__(Executor)
    executor.workflow = SimpleNamespace(
        remote_execution_settings=SimpleNamespace(seconds_between_status_checks=10)
    )
    executor.next_seconds_between_status_checks = 180  # where the executor lets it grow to
    monkeypatch.setattr(asyncio, "sleep", record)
    monkeypatch.setattr(Executor, "sleep", Executor.sleep)  # so that it is put back
    asyncio.run(executor.sleep())
    watch_jobs(ExecutorSettings(), None)
    asyncio.run(executor.sleep())
    assert waits == [180, 30]


def test_usage_on_other_systems(monkeypatch):
    def megabytes():
        return int(usage().split()[-2])

    here = megabytes() * (1024 if sys.platform == "darwin" else 1)
    monkeypatch.setattr(sys, "platform", "darwin")
    assert megabytes() == here // 1024
    monkeypatch.setitem(sys.modules, "resource", None)
    assert usage().endswith("core-seconds")
