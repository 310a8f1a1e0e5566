"""The time of a default `fit` of 1,000 samples, beside that of an earlier commit.

Usage: python benchmarks/fit_against_release.py [COMMIT]
"""

import os
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path

import plants
from measure import show
from systems import random_record

ROOT = Path(__file__).resolve().parents[1]
RELEASE, RECORDS, ROUNDS = "13579ef", 15, 2
TIMER = """
import pickle, sys, time, warnings
import tapwise
warnings.simplefilter("ignore")
kinds, seconds = pickle.load(sys.stdin.buffer), {}
tapwise.fit(*kinds["white noise"][0])
for kind, records in kinds.items():
    start = time.process_time()
    for record in records:
        tapwise.fit(*record)
    seconds[kind] = (time.process_time() - start) / len(records)
pickle.dump(seconds, sys.stdout.buffer)
"""


def timed(source: Path, records: bytes) -> dict[str, float]:
    environment = os.environ | {"PYTHONPATH": str(source), "OMP_NUM_THREADS": "1"}
    command = [sys.executable, "-c", TIMER]
    done = subprocess.run(command, input=records, env=environment, capture_output=True, check=True)
    return pickle.loads(done.stdout)


def compare(commit: str) -> None:
    seeds = range(RECORDS)
    kinds = {
        "white noise": [random_record(seed, False)[:2] for seed in seeds],
        "coloured noise": [random_record(seed, True)[:2] for seed in seeds],
        "plant, binary input": [plants.draw("random input", seed)[:2] for seed in seeds],
        "plant, sweep": [plants.draw("sweep", seed)[:2] for seed in seeds],
    }
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit, "src"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        sources = [Path(folder) / "src", ROOT / "src"]
        runs = [timed(source, pickle.dumps(kinds)) for source in sources * ROUNDS]
    rows = []
    for kind in kinds:
        then, now = (min(run[kind] for run in runs[side::2]) for side in range(2))
        rows.append({"record": kind, commit: then, "now": now, "ratio": now / then})
    show("Core-seconds per fit", rows)


if __name__ == "__main__":
    compare(sys.argv[1] if sys.argv[1:] else RELEASE)
