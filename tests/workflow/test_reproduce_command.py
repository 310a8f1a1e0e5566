import re
import sys
from pathlib import Path

import pytest
import xarray as xr
import yaml
from runs import ROOT, TAPWISE, copy_project, run, write_record

import tapwise
from tapwise.paper.workflow.config_files import layered, template

DEFAULTS = (ROOT / "config.yaml").read_text()
INPUT = "results/data/input.nc"


def reproduce(folder, *arguments, **options):
    return run([*TAPWISE, "reproduce", *arguments], folder, **options)


def test_the_written_config_sets_nothing_until_a_line_is_uncommented():
    written, defaults = template(DEFAULTS, ROOT), yaml.safe_load(DEFAULTS)
    assert not any(yaml.safe_load(written).values())
    body = written[written.index("# seed") : written.index("# An experiment at each")]
    assert (
        yaml.safe_load(re.sub(r"(?m)^# ", "", body)) | {"sweeps": {}, "records": {}, "stations": {}}
        == defaults
    )
    assert layered(defaults, {"ant": None, "lti": {"model": None}}) == defaults


@pytest.mark.slow
def test_another_folder_has_its_own_config_and_lock(tmp_path):
    folder = tmp_path / "new run"
    reproduce(tmp_path, "-d", folder.name, "--dry-run")
    with (folder / "config.yaml").open("a") as config:
        config.write("seed: 5\ndata:\n  signal: synthetic\n")
    (folder / ".snakemake/locks").mkdir(parents=True, exist_ok=True)
    (folder / ".snakemake/locks/0.output.lock").write_text(f"{INPUT}\n")
    assert "locked" in reproduce(tmp_path, "-d", folder.name, INPUT, succeeds=False)
    reproduce(tmp_path, f"--directory={folder.name}", "--resume", "--config", "gpus=0", "--", INPUT)
    assert xr.load_dataset(folder / INPUT).seed == 5
    assert list(tmp_path.iterdir()) == [folder]


def test_a_profile_after_an_equals_sign(tmp_path):
    assert "profiles/slurm" in reproduce(tmp_path, "--profile=slurm", "--dry-run", "--", INPUT)


@pytest.mark.slow
def test_small_replaces_full_results_only_when_told(tmp_path):
    target = "results/calibration/exact.nc"
    reproduce(tmp_path, target, "--config", "data={signal: synthetic}")
    full = (tmp_path / target).read_bytes()
    assert "--replace" in reproduce(tmp_path, "--small", target, succeeds=False)
    reproduce(tmp_path, "--small", "--dry-run", target)
    assert (tmp_path / target).read_bytes() == full
    reproduce(tmp_path, "--small", "--replace", target)
    assert (tmp_path / target).read_bytes() != full
    reproduce(tmp_path, "--small", target)


@pytest.mark.parametrize("prefix", ["", "paper/"])
@pytest.mark.slow
def test_the_workflow_as_a_module(tmp_path, prefix):
    copy_project(tmp_path / "vendor")
    write_record(tmp_path / "a.csv", 2)
    settings = {"seed": 7, "records": {"a": {"files": "a.csv", "input": 1, "output": 2, "taps": 4}}}
    settings = layered(yaml.safe_load((ROOT / "workflow/small.yaml").read_text()), settings)
    (tmp_path / "config.yaml").write_text(yaml.safe_dump({"theirs": 1, "tapwise": settings}))
    (tmp_path / "Snakefile").write_text(
        'configfile: "config.yaml"\n'
        'module tapwise:\n    snakefile: "vendor/Snakefile"\n    config: config["tapwise"]\n'
        + (f'    prefix: "{prefix[:-1]}"\n' if prefix else "")
        + "use rule * from tapwise as tapwise_*\n"
    )
    command = [sys.executable, "-m", "snakemake", "--cores", 2]
    assert "tapwise_write_report" in run([*command, "--dry-run", "tapwise_all"], tmp_path)
    run([*command, "tapwise_records", f"{prefix}results/figures/ltv_data.png"], tmp_path)
    results = tmp_path / prefix / "results"
    assert xr.load_dataset(results / "ltv/data.nc").seed == 7
    assert tapwise.load(results / "records/a/a.csv.nc").mean[0] == pytest.approx(2, abs=0.01)


@pytest.mark.slow
def test_a_python_whose_path_has_a_space(tmp_path):
    (tmp_path / "my env").symlink_to(sys.prefix)
    python = tmp_path / "my env" / Path(sys.executable).relative_to(sys.prefix)
    run([python, "-m", "tapwise", "reproduce", "--small", INPUT], tmp_path)
    assert len(xr.load_dataset(tmp_path / INPUT).u) == 322
