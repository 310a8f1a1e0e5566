"""Wall time, core-seconds and peak memory of each rule in a finished run.

Usage: python -m benchmarks.speed.workflow_costs [RESULTS | --scaling]

--scaling instead runs the simulation and statistics rules at 5,000 and 50,000 pairs.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.measure import show
from tapwise.paper.workflow.costs import rule_costs


def shard_costs(pairs: int) -> pd.DataFrame:
    targets = [f"results/ant/statistics/none/{count}.nc" for count in range(1000, pairs + 1, 1000)]
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "tapwise", "reproduce", "--cores", "2", *targets]
        command += ["--config", f"ant={{pairs: {pairs}, shown_pairs: {pairs}}}"]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        return rule_costs(Path(folder, "results"))


if __name__ == "__main__":
    if "--scaling" in sys.argv:
        shard_costs(1000)  # compiles the kernel, if that is still to do
        few = shard_costs(5000)
        show("50,000 pairs over 5,000 pairs", (shard_costs(50000) / few).reset_index())
    else:
        costs = rule_costs(Path(*sys.argv[1:] or ["results"]))
        show("Each rule", costs.reset_index())
        print(f"In all: {costs.jobs.sum()} jobs, {costs.core_seconds.sum():.0f} core-seconds")
