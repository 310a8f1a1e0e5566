#!/usr/bin/env python3
"""Print `running`, `success` or `failed` for a job of SLURM or PBS.

Usage: job-status.py [slurm | pbs] JOB

Without this, Snakemake waits forever for a job that the scheduler has killed. A scheduler that does
not answer leaves the job `running`; one that has forgotten it gives `success`, after which
Snakemake checks that the outputs are there.
"""

import re
import shutil
import subprocess
import sys

PATIENCE = 30  # seconds
SLURM_FAILURES = "BOOT_FAIL|CANCELLED|DEADLINE|FAILED|NODE_FAIL|OUT_OF_MEMORY|PREEMPTED|TIMEOUT"


def answer(*command: str) -> str:
    try:
        done = subprocess.run(command, capture_output=True, timeout=PATIENCE, check=False)
    except (OSError, subprocess.TimeoutExpired):
        return ""
    return (done.stdout + done.stderr).decode(errors="replace")


def slurm_status(job: str) -> str:
    """`job` is what sbatch printed: `12`, `12;cluster` or `Submitted batch job 12`."""
    number, _, cluster = job.split()[-1].partition(";")
    which = ["--noheader", "--jobs", number]
    if cluster:
        which += ["--clusters", cluster]
    state = answer("squeue", *which, "--states", "all", "--format", "%T")
    if not state.strip() or "Invalid job id" in state:
        is_forgotten = "Invalid job id" in state
        state = answer("sacct", *which, "--allocations", "--parsable2", "--format", "State")
        if is_forgotten and not re.match(r"[A-Z_]{5}", state):
            return "success"
    if re.search(rf"(?m)^({SLURM_FAILURES})", state):
        return "failed"
    return "success" if re.search(r"(?m)^COMPLETED", state) else "running"


def pbs_status(job: str) -> str:
    """PBS Pro and OpenPBS show a finished job only with -x. Torque calls it C, and not F."""
    text = answer("qstat", "-f", job)
    if "job_state" not in text and "-x" in text:
        text = answer("qstat", "-f", "-x", job)
    state = re.search(r"job_state = (\w)", text)
    if state is None:
        return "success" if re.search("Unknown Job|job history", text, re.I) else "running"
    if state[1] not in "FCX":
        return "running"
    return "success" if re.search(r"(?mi)exit_status = 0\s*$", text) else "failed"


if __name__ == "__main__":
    if not 2 <= len(sys.argv) <= 3:
        sys.exit(__doc__)
    *named, job = sys.argv[1:]
    looks_like_slurm = re.search(r"(^| )\d+(;\S+)?$", job) and shutil.which("squeue")
    is_slurm = named == ["slurm"] if named else looks_like_slurm
    print(slurm_status(job) if is_slurm else pbs_status(job))
