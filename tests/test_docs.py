import os
import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
from expect import warns
from released import todays_config
from runs import ROOT, copy_project, run
from stations import simulate, write

import tapwise
from tapwise.core.checks import finished, linearity
from tapwise.paper.workflow.config import validated
from tapwise.paper.workflow.sweep_points import sweep_points

PAGES = [
    ROOT / "README.md",
    *sorted((ROOT / "docs").glob("*.md")),
    *sorted((ROOT / "docs/examples").glob("*.md")),
]
ON_PATH = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}


def blocks(page):
    return re.findall(r"(?ms)^```(\w+)\n(.*?)^```", (ROOT / "docs" / page).read_text())


def test_the_quick_start_and_the_readme_run_as_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names, printed = {}, ""
    of_readme = [block for block in blocks("../README.md") if block[0] != "bash"]
    for language, code in [*blocks("quick-start.md"), *of_readme]:
        if language == "python":
            exec(code, names)
        elif language == "bash":
            printed = run(["bash", "-ec", code], tmp_path, env=ON_PATH)
        else:
            assert code in printed
    assert np.median(names["rise_times"]) == pytest.approx(4 + 15 * np.log(10), abs=3)
    assert (tmp_path / "rig.png").exists()


def test_the_reference_is_up_to_date():
    """`make reference` rewrites it."""
    pages = runpy.run_path(ROOT / "docs/tools/reference.py")["pages"]()
    assert [path.name for path, text in pages.items() if path.read_text() != text] == []
    assert "| `output-clipped` | warning |" in pages[ROOT / "docs/findings.md"]


def test_the_api_page_has_every_public_name():
    listed = re.findall(r"(?m)^\.\. auto\w+:: tapwise\.(\w+)", (ROOT / "docs/api.md").read_text())
    assert set(tapwise.__all__) <= set(listed)


@pytest.mark.slow
def test_the_dispersion_page_runs_as_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(simulate(0, seconds=600)[:3], tmp_path / "data")
    _install, table, command, *programs = (code for _, code in blocks("dispersion.md")[:6])
    (tmp_path / "stations.txt").write_text(table)
    run(["bash", "-ec", command], tmp_path, env=ON_PATH)
    names = {}
    exec("\n".join(programs), names)
    assert (tmp_path / "site.target").exists()
    assert len(names["curve"].period) == names["result"].resolved.sum()
    assert names["result"].resolved.mean() > 0.8
    assert (tmp_path / "curve.png").exists()


def test_the_example_of_a_module_plans_a_run(tmp_path):
    copy_project(tmp_path / "vendor/tapwise")
    (tmp_path / "Snakefile").write_text(dict(blocks("configuration.md"))["snakemake"])
    plan = run([sys.executable, "-m", "snakemake", "--dry-run", "tapwise_lti"], tmp_path)
    assert "paper/results/lti/summary.nc" in plan


def test_the_example_of_a_law_runs_as_written():
    ((_, code),), names = blocks("results.md"), {}
    exec(code, names)
    assert names["law"].covariance.diagonal() ** 0.5 == pytest.approx([0.3, 0.1], abs=0.02)


def test_the_example_of_an_echo_runs_as_written():
    names = {}
    exec(dict(blocks("echo.md"))["python"], names)
    (finding,) = names["posterior"].findings
    assert finding.values["jump"] == -80
    assert finding.values["sample"] == pytest.approx(9000, abs=5)
    assert names["clean"][600:8900].std() == pytest.approx(0.03, rel=0.1)


def test_the_example_of_findings_runs_as_written(capsys):
    with warns("output-clipped", lowest=-3, highest=3):
        exec(dict(blocks("findings.md"))["python"], {})
    assert capsys.readouterr().out.startswith("output-clipped")


def test_the_example_of_a_check_works_where_the_page_says(monkeypatch, rng):
    names = dict(vars(linearity))
    exec(dict(blocks("development.md"))["python"], names)
    monkeypatch.setattr(finished, "CAUSES", [*finished.CAUSES, names["check_sign"]])
    u, noise = rng.standard_normal((2, 300))
    with warns("negative-gain", channel="y1") as issued:
        tapwise.fit(u, -2 * u + 0.01 * noise)
    assert issued[0].values["gain"] == pytest.approx(-2, abs=0.01)


@pytest.mark.parametrize("page", ["configuration.md", "dispersion.md"])
def test_config_examples_are_valid(page):
    (example,) = (yaml.safe_load(code) for language, code in blocks(page) if language == "yaml")
    config = validated(yaml.safe_load((ROOT / "config.yaml").read_text()) | example)
    assert config["records"] or config["stations"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", path.read_text())
            assert anchor in [
                re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
            ]


def test_the_examples_of_a_sweep_and_of_real_noise_are_valid():
    sweep, real = (yaml.safe_load(code) for kind, code in blocks("research.md") if kind == "yaml")
    assert len(sweep_points(todays_config(sweep))["noise"]) == 3
    assert todays_config(real)["ant_real"]["band"] == [2, 8]
