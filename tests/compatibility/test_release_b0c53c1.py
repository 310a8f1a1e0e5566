"""Configs that were written for release b0c53c1 keep working."""

from pathlib import Path

import yaml
from released import todays_config
from runs import ROOT

from tapwise.paper.workflow.config_files import layered
from tapwise.paper.workflow.departures import changed_sections

RELEASED = yaml.safe_load((Path(__file__).parent / "release_b0c53c1/config.yaml").read_text())


def test_every_config_key_keeps_the_value_that_it_is_given():
    config = todays_config(RELEASED)
    assert layered(config, RELEASED) == config


def test_its_config_is_still_a_test_of_the_paper():
    defaults = todays_config(yaml.safe_load((ROOT / "config.yaml").read_text()))
    assert changed_sections(todays_config(RELEASED), defaults) == []
    other = todays_config({"ant": {"model": {"solver": "exact"}}, "lti": {"system": {"taps": 8}}})
    assert changed_sections(other, defaults) == ["lti", "ant"]
