"""Making Snakemake's cluster executors notice soon that the scheduler has ended a job."""

import asyncio
import logging
import os
import re
import shlex
import sys
from typing import Any

STATUS_SCRIPT = "job-status.py"
LONGEST_WAIT = 30  # seconds; SLURM's executor lets its wait grow to 180


def watch_jobs(settings: Any, logger: logging.Logger) -> None:
    """To be called with the executor's `settings`, before it submits anything."""
    if str(getattr(settings, "status_cmd", "")).endswith(STATUS_SCRIPT):
        settings.status_cmd = status_command(settings.status_cmd, settings.submit_cmd)
        if settings.status_cmd is None:
            logger.warning(
                "The submit command is neither SLURM's nor PBS's, so a job that the scheduler "
                "kills will go unnoticed. Give --cluster-generic-status-cmd."
            )
    if hasattr(settings, "status_command"):
        from snakemake_executor_plugin_slurm import Executor

        Executor.sleep = _sleep_briefly


async def _sleep_briefly(executor: Any) -> None:
    """SLURM's executor waits longer after each quiet check, and has no setting for the limit."""
    await asyncio.sleep(min(executor.next_seconds_between_status_checks, LONGEST_WAIT))


def status_command(script: str, submit: str) -> str | None:
    """The profile's `script`, told which scheduler `submit` is for. Grid Engine has a qsub too."""
    if re.search(r"\bsbatch\b", submit):
        return shlex.join([sys.executable, script, "slurm"])
    if re.search(r"\bqsub\b", submit) and "SGE_ROOT" not in os.environ:
        return shlex.join([sys.executable, script, "pbs"])
    return None
