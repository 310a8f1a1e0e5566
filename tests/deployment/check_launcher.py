"""`make test-launcher`: the workflow loads with only the pins of envs/launcher.yaml.

It installs them with pip, as conda does, so it needs no conda. `make test-envs` runs the jobs too.
"""

import os
import sys

import pytest
import yaml
from runs import ROOT, copy_project, run

PINS = yaml.safe_load((ROOT / "envs/launcher.yaml").read_text())["dependencies"][-1]["pip"]
PROFILES = sorted(folder.name for folder in (ROOT / "workflow/profiles").iterdir())


def pip(python, *arguments):
    run([sys.executable, "-m", "pip", "--python", python, *arguments], ROOT)


@pytest.fixture(scope="module")
def python(tmp_path_factory):
    folder = tmp_path_factory.mktemp("launcher")
    run([sys.executable, "-m", "venv", "--without-pip", folder], folder)
    pip(folder / "bin/python", "install", "--no-deps", "--no-compile", *PINS)
    pip(folder / "bin/python", "check")
    return folder / "bin/python"


def plan(python, folder, *arguments):
    command = [python, "-m", "snakemake", "--dry-run", *arguments]
    return run(command, copy_project(folder), env=os.environ | {"PYTHONDONTWRITEBYTECODE": ""})


@pytest.mark.parametrize("profile", [None, *PROFILES])
def test_the_launcher_plans_a_run(python, tmp_path, profile):
    arguments = ["--profile", f"workflow/profiles/{profile}"] if profile else ["--cores", 2]
    assert "write_report" in plan(python, tmp_path, *arguments)


def test_the_snakefile_needs_no_numpy(python, tmp_path):
    """Only SLURM's plugin brings it, and a user's own Snakemake may lack that."""
    pip(python, "uninstall", "--yes", "numpy", "pandas", "snakemake-executor-plugin-slurm")
    assert "write_report" in plan(python, tmp_path, "--cores", 2)
