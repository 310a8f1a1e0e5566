"""`make test-envs`: every rule in a clean environment built from its file in envs/."""

import os
import sys
from pathlib import Path

import numpy as np
import yaml
from runs import ROOT, assert_same_results, copy_project, run
from stations import BAND, simulate, write, write_positions


def executable(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)


def test_no_environment_misses_a_dependency(finished, tmp_path):
    # Snakemake lends jobs its own packages as a fallback, so it gets no numerical ones.
    host, base = tmp_path / "host", tmp_path / "conda"
    run([sys.executable, "-m", "venv", host], tmp_path)
    pins = ["--constraint", ROOT / "requirements.txt"]
    run(
        [
            sys.executable,
            "-m",
            "uv",
            "pip",
            "install",
            "--python",
            host / "bin/python",
            *pins,
            "snakemake",
            "pydantic",
        ],
        tmp_path,
    )
    run([host / "bin/python", "-c", "import numpy"], tmp_path, succeeds=False)
    executable(
        base / "bin/conda",
        f'exec "{sys.executable}" "{Path(__file__).parent}/conda_stand_in.py" "$@"',
    )
    executable(base / "bin/activate", 'export PATH="$1/bin:$PATH"')
    environment = os.environ | {"PATH": f"{base}/bin:/usr/bin:/bin", "STAND_IN_BASE": str(base)}

    project = copy_project(tmp_path / "project")
    u = np.random.default_rng(0).standard_normal(300)
    np.savetxt(project / "a.csv", np.transpose([u, np.roll(u, 1)]))
    write(simulate(0, seconds=300), project / "seismic")
    write_positions(project / "xy.txt")
    own = {
        "records": {"a": {"files": "a.csv", "input": 1, "output": 2, "taps": 4}},
        "stations": {"a": {"files": "seismic/*", "coordinates": "xy.txt", "band": list(BAND)}},
    }
    (project / "own.yaml").write_text(yaml.safe_dump(own))
    command = [
        host / "bin/snakemake",
        "--sdm",
        "conda",
        "--configfile",
        "workflow/small.yaml",
        "own.yaml",
        "--cores",
        2,
    ]
    run([*command, "all", "robustness"], project, env=environment)

    assert len(list(project.glob(".snakemake/conda/*/bin/python"))) == 3
    assert (project / "results/stations/a/dispersion.png").exists()
    assert (project / "results/robustness/summary.csv").exists()
    assert_same_results(finished, project)
    # The small config skips the download. With no source, it must get as far as saying so.
    offline = ["results/data/earthquakes.nc", "--config", "data={sources: [], cache: none}"]
    assert "Could not get" in run([*command, *offline], project, env=environment, succeeds=False)
