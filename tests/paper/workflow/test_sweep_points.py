import pytest
from released import todays_config

from tapwise import TapwiseError
from tapwise.paper.lti.experiment import model_of
from tapwise.paper.workflow.job_names import is_plain
from tapwise.paper.workflow.sweep_points import sweep_points

NOISE = {"target": "calibration", "setting": "lti.system.noise_std", "values": [0.25, 1]}


def points(others=None, **changes):
    return sweep_points(todays_config({"sweeps": {"a": NOISE | changes}, **(others or {})}))["a"]


def test_the_models_noise_follows_the_systems_unless_it_is_set():
    assert [model_of(point.config)["noise"] for point in points()] == [0.25, 1]
    fixed = points({"lti": {"model": {"noise": 0.5}}})
    assert [model_of(point.config)["noise"] for point in fixed] == [0.5, 0.5]


def test_a_run_keeps_its_folder_and_config_when_values_or_seeds_are_added():
    more = points({"seed": 3}, values=["1.0", 0.5, 0.25], seeds=2)
    assert [point.config["seed"] for point in more] == [3, 4] * 3
    assert all(point in more for point in points({"seed": 3}))


def test_any_value_gets_a_plain_folder_of_its_own():
    values = [[0.1, 3.0], [0.2, 1.5]]
    folders = [point.folder for point in points(target="ant", setting="ant.band", values=values)]
    folders += [point.folder for point in points(setting="data.file", values=["../a b", ".."])]
    assert len(set(folders)) == 4
    assert all(is_plain(each) and ".." not in each.split("/") for each in folders)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"setting": "lti.system.noise"}, r"sweeps\.a: .*Did you mean lti\.system\.noise_std"),
        ({"setting": "ant.draws"}, "calibration has no setting 'ant.draws'"),
        ({"setting": "lti.system"}, "has no setting"),
        ({"values": [0.5, -1]}, r"(?s)cannot be -1.*greater than 0"),
        ({"values": [1, 1.0]}, "1.0 twice"),
        ({"values": []}, r"sweeps\.a\.values"),
        ({"target": "figures"}, r"sweeps\.a\.target: .*'calibration'"),
        ({"target": "ant", "setting": "ant.pairs", "values": [12500]}, "multiple of step"),
        ({"setting": "seed", "values": [1, 2], "seeds": 2}, "already seeds"),
    ],
)
def test_a_bad_sweep_is_named(changes, message):
    with pytest.raises(TapwiseError, match=message):
        points(**changes)
