"""Running the real workflow from tests."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import xarray as xr

ROOT = Path(__file__).parents[1]
TAPWISE = [sys.executable, "-m", "tapwise"]
# Results that TensorFlow computes, or that derive from those.
TRAINED = re.compile(
    r"lti/(posterior|summary|correlations)|calibration/(paper|summary|repeats)|/mir/|ant/summary"
    r"|ltv/(summary|network|fits/amortized|fits/printed)|training"
)
TRAINED_TOLERANCE = 1e-4


ODD_NAME = "a b,c $HOME 'd' \"e\" `touch ran` $(touch ran)"


def write_record(path, gain):
    u, noise = np.random.default_rng(0).standard_normal((2, 300))
    path.parent.mkdir(parents=True, exist_ok=True)
    np.savetxt(path, np.transpose([u, gain * u + noise / 100]), delimiter=",", header="u,y")


def copy_project(folder):
    """A checkout whose files a test may edit."""
    for name in ("src", "workflow", "envs"):
        shutil.copytree(ROOT / name, folder / name)
    for name in ("Snakefile", "config.yaml"):
        shutil.copy(ROOT / name, folder)
    return folder


def run(command, folder, *, succeeds=True, **options):
    done = subprocess.run(
        list(map(str, command)),
        cwd=folder,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        **options,
    )
    assert (done.returncode == 0) == succeeds, done.stdout[-4000:]
    return done.stdout


def commit_all(folder, *paths):
    """Make `folder` a repository if it is none, and return its new commit."""
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for command in (["init"], ["add", *(paths or ["."])], ["commit", "--allow-empty", "-m", "a"]):
        run([*git, *command], folder)
    return run([*git, "rev-parse", "HEAD"], folder).strip()


def snakemake(folder, *arguments, **options):
    small = ["--configfile", "workflow/small.yaml", "--cores", 2]
    return run([sys.executable, "-m", "snakemake", *small, *arguments], folder, **options)


def planned(folder, *arguments):
    """The number of jobs that each rule would run, without the targets."""
    table = snakemake(folder, "--dry-run", *arguments)
    counts = dict(re.findall(r"(?m)^((?!figure_)[a-z]+_\w+) +(\d+)$", table))
    return {rule: int(count) for rule, count in counts.items()}


def assert_long_names(dataset):
    assert [name for name, each in dataset.variables.items() if "long_name" not in each.attrs] == []


def assert_same_results(first, second):
    names = sorted(path.relative_to(first) for path in (first / "results").rglob("*.nc"))
    assert len(names) > 40
    for name in names:
        left, right = xr.load_dataset(first / name), xr.load_dataset(second / name)
        if TRAINED.search(name.as_posix()):
            xr.testing.assert_allclose(left, right, rtol=TRAINED_TOLERANCE, atol=TRAINED_TOLERANCE)
        else:
            xr.testing.assert_equal(left, right)
    assert all((folder / "results/report.html").exists() for folder in (first, second))
