import re
import tomllib
from importlib import metadata

import pytest
import yaml
from packaging.requirements import Requirement
from runs import ROOT

from tapwise import TapwiseError
from tapwise.paper.workflow.config import validated
from tapwise.paper.workflow.config_files import settings_in

PINS = dict(line.split("==") for line in (ROOT / "requirements.txt").read_text().split())


def with_value(path, value):
    config = section = yaml.safe_load((ROOT / "config.yaml").read_text())
    *parents, last = path.split(".")
    for key in parents:
        section = section[key]
    section[last] = value
    return config


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("sead", 1, "top level: unknown key 'sead'; did you mean 'seed'"),
        ("lti.model.solver", "newton", r"lti.model.solver: .*'flipout'.*\(got 'newton'\)"),
        ("ant.field.pulses", -5, "ant.field.pulses: .*greater than 0"),
        ("ant.pairs", 1500, "ant: pairs must be a multiple of step"),
        ("ant.band", [3, 1], "ant.band: values must rise"),
        ("ant.kept_lags", 400, "half of taps"),
        ("data.index", 512, "below 512"),
        ("lti.system.cutoffs", [0.3], "odd taps"),
        (
            "records",
            {"a": {"files": "x", "input": 1, "output": 2, "method": "track", "prior": "tc"}},
            "records.a: prior applies to method fit only",
        ),
    ],
)
def test_a_bad_setting_is_named(path, value, message):
    with pytest.raises(TapwiseError, match=message):
        validated(with_value(path, value))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_config_file_may_be_in_any_encoding_of_yaml(tmp_path, encoding):
    path = tmp_path / "config.yaml"
    path.write_text("data:\r\n  file: Erdstöße.txt\r\n", encoding, newline="")
    assert settings_in(path) == {"data": {"file": "Erdstöße.txt"}}


def test_a_config_file_in_a_legacy_encoding_is_named(tmp_path):
    path = tmp_path / "config.yaml"
    path.write_text("data:\n  file: Erdstöße.txt\n", "cp1252")
    with pytest.raises(TapwiseError, match="Save it as UTF-8"):
        settings_in(path)


def test_text_from_the_command_line_becomes_plain_values():
    assert validated(with_value("lti.model.noise", "0.25"))["lti"]["model"]["noise"] == 0.25
    assert validated(with_value("data.file", "null"))["data"]["file"] is None


@pytest.mark.parametrize("name", ["core", "tfp", "signals"])
def test_conda_files_agree_with_the_requirements(name):
    dependencies = yaml.safe_load((ROOT / f"envs/{name}.yaml").read_text())["dependencies"]
    pins = dict(pin.split("==") for pin in dependencies[-1]["pip"])
    groups = tomllib.loads((ROOT / "pyproject.toml").read_text())["dependency-groups"]
    assert pins.items() <= PINS.items()
    assert {*groups["arrays"], *groups[f"env-{name}"][1:]} <= pins.keys()


def test_requirements_satisfy_the_project_and_are_what_is_installed():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    for text in [
        *project["dependencies"],
        *(
            requirement
            for extra in project["optional-dependencies"].values()
            for requirement in extra
        ),
    ]:
        wanted = Requirement(text)
        assert wanted.specifier.contains(PINS[wanted.name]), text
        assert metadata.version(wanted.name) == PINS[wanted.name]


def test_profiles_group_the_same_existing_rules():
    rules = set(
        re.findall(
            r"rule (\w+):", "".join(p.read_text() for p in (ROOT / "workflow/rules").iterdir())
        )
    )
    slurm, generic = (
        yaml.safe_load((ROOT / f"workflow/profiles/{name}/config.yaml").read_text())
        for name in ("slurm", "cluster-generic")
    )
    assert slurm["groups"] == generic["groups"]
    assert slurm["groups"].keys() <= rules
