"""Programs, commands and configs that were written for release b0c53c1 keep working."""

import inspect
import re
from pathlib import Path

import pytest
import yaml
from released import assert_accepts, flags_of, todays_config
from runs import ROOT

import tapwise
from tapwise.core.results.quantities import Estimate, FrequencyResponse
from tapwise.ltv.law.law import DopplerSpectrum, Law
from tapwise.paper.workflow.config_files import layered
from tapwise.paper.workflow.departures import changed_sections

RELEASE = Path(__file__).parent / "release_b0c53c1"
RELEASED, SURFACE = (
    yaml.safe_load((RELEASE / f"{n}.yaml").read_text()) for n in ("config", "surface")
)
RETURNED = {each.__name__: each for each in (Law, DopplerSpectrum, Estimate, FrequencyResponse)}


def test_names():
    assert set(SURFACE["names"]) <= set(tapwise.__all__)


@pytest.mark.parametrize("name", SURFACE["functions"])
def test_functions(name):
    assert_accepts(getattr(tapwise, name), SURFACE["functions"][name])


def test_read_takes_several_files():
    assert inspect.signature(tapwise.read).bind("a.csv", "b.csv").args == ("a.csv", "b.csv")


@pytest.mark.parametrize("name", SURFACE["members"])
def test_members(name):
    owner = RETURNED.get(name) or getattr(tapwise, name)
    assert set(SURFACE["members"][name]) <= {*dir(owner), *getattr(owner, "__annotations__", ())}
    for member, released in SURFACE["members"][name].items():
        if released is not None:
            assert_accepts(getattr(owner, member), released)


@pytest.mark.parametrize("command", SURFACE["flags"])
def test_flags(command):
    assert set(SURFACE["flags"][command]) <= flags_of(command)


def test_the_findings_codes():
    """That page is written from the source, and tests/test_docs.py checks that it is current."""
    listed = re.findall(r"(?m)^\| `([a-z-]+)` \|", (ROOT / "docs/findings.md").read_text())
    assert set(SURFACE["codes"]) <= set(listed)


def test_every_config_key_keeps_the_value_that_it_is_given():
    config = todays_config(RELEASED)
    assert layered(config, RELEASED) == config


def test_its_config_is_still_a_test_of_the_paper():
    defaults = todays_config(yaml.safe_load((ROOT / "config.yaml").read_text()))
    assert changed_sections(todays_config(RELEASED), defaults) == []
    other = todays_config({"ant": {"model": {"solver": "exact"}}, "lti": {"system": {"taps": 8}}})
    assert changed_sections(other, defaults) == ["lti", "ant"]
