"""`make test-envs`: every rule under the conda on the PATH, in environments built from envs/."""

import os
import shutil

import numpy as np
import pandas as pd
import pytest
import yaml
from runs import ROOT, assert_same_results, copy_project, run
from stations import BAND, simulate, write, write_array, write_positions

NO_CONDA = """\
This check needs `conda` on the PATH. Install Miniforge, or with micromamba run:

    micromamba create --yes --prefix ~/conda --override-channels --channel conda-forge conda
    export PATH=~/conda/condabin:$PATH
"""
PYTHONS = ("3.11", "3.14")


@pytest.fixture(scope="session", autouse=True)
def conda():
    return shutil.which("conda") or pytest.exit(NO_CONDA, returncode=1)


@pytest.fixture(scope="module")
def launchers(conda, tmp_path_factory):
    """Snakemake under each Python, without the jobs' packages, which it could lend them."""
    found = {}
    for python in PYTHONS:
        folder = tmp_path_factory.mktemp("launcher")
        pins = (ROOT / "envs/launcher.yaml").read_text().replace("python=3.11", f"python={python}")
        (folder / "pins.yaml").write_text(pins)
        run([conda, "env", "create", "--file", "pins.yaml", "--prefix", folder / "env"], folder)
        assert python in run([folder / "env/bin/python", "--version"], folder)
        run([folder / "env/bin/python", "-c", "import xarray"], folder, succeeds=False)
        found[python] = folder / "env/bin"
    return found


def project_with_users_data(folder):
    project = copy_project(folder)
    u = np.random.default_rng(0).standard_normal(300)
    np.savetxt(project / "a.csv", np.transpose([u, np.roll(u, 1)]))
    write(simulate(0, seconds=300), project / "seismic")
    write_positions(project / "xy.txt")
    settings = {
        "ant_real": write_array(project / "array"),
        "sweeps": {"a": {"target": "rician", "setting": "rician.pole", "values": [0.8]}},
        "records": {"a": {"files": "a.csv", "input": 1, "output": 2, "taps": 4}},
        "stations": {"a": {"files": "seismic/*", "coordinates": "xy.txt", "band": list(BAND)}},
    }
    (project / "mine.yaml").write_text(yaml.safe_dump(settings))
    return project


@pytest.mark.parametrize("python", PYTHONS)
def test_the_small_config_runs_and_another_python_reruns_nothing(
    conda, launchers, finished, tmp_path, python
):
    project, environments = project_with_users_data(tmp_path), tmp_path.parent / "conda"

    def snakemake(python, *arguments, **options):
        command = [launchers[python] / "snakemake", *arguments, "--cores", 2]
        command += ["--sdm", "conda", "--conda-prefix", environments]
        command += ["--configfile", "workflow/small.yaml", "mine.yaml"]
        path = f"{launchers[python]}:{os.path.dirname(conda)}:/usr/bin:/bin"
        return run(command, project, env=os.environ | {"PATH": path}, **options)

    assert "Activating conda environment" not in snakemake(python)
    assert len(list(environments.glob("*/conda-meta"))) == 3
    assert (project / "results/stations/a/dispersion.png").exists()
    assert_same_results(finished, project)

    snakemake(python, "full", "ant_real", "sweeps")
    assert (project / "results/sweeps/a.png").exists()
    assert (project / "results/latex/ant_real.tex").exists()
    claims = pd.read_csv(project / "results/claims.csv").query("experiment == 'ltv'")
    assert "not run" not in claims.verdict.tolist()
    for other in PYTHONS:
        assert "Nothing to be done" in snakemake(other, "full")

    # The small config skips the download. With no source, it must get as far as saying so.
    offline = ["results/data/earthquakes.nc", "--config", "data={sources: [], cache: none}"]
    assert "Could not get" in snakemake(python, *offline, succeeds=False)
