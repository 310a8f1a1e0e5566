"""Programs, commands and configs that were written against release 0.1 keep working."""

import re
import shutil
import tomllib
from functools import reduce
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer
import xarray as xr
import yaml
from numpy.testing import assert_allclose
from released import assert_accepts, flags_of, todays_config
from runs import ROOT, TAPWISE, run
from stations import BAND, POSITIONS, simulate

import tapwise
from tapwise.cli.app import app
from tapwise.paper.workflow.config_files import layered

RELEASE = Path(__file__).parent / "release_0_1"
SURFACE = yaml.safe_load((RELEASE / "surface.yaml").read_text())
CLASSES = {"fit": tapwise.Posterior, "track": tapwise.TrackPosterior}


def members(section, kind):
    both, specific = SURFACE[section]["both"], SURFACE[section][kind]
    return both | specific if isinstance(both, dict) else both + specific


@pytest.mark.parametrize("name", SURFACE["functions"])
def test_functions(name):
    assert name in tapwise.__all__
    assert_accepts(getattr(tapwise, name), SURFACE["functions"][name])


@pytest.mark.parametrize(
    ("kind", "taps", "delay"), [("fit", None, 600), ("fit", 128, 110), ("track", 8, 6)]
)
def test_lags_still_start_at_zero_wherever_that_found_the_response(kind, taps, delay, rng):
    u = rng.standard_normal(6000)
    y = np.convolve(u, [0] * delay + [1, 0.5])[:6000] + 0.1 * rng.standard_normal(6000)
    posterior = getattr(tapwise, kind)(u, y, taps)
    assert (posterior.lags[0], posterior.delay) == (0, delay)


def test_errors_and_warnings_are_caught_as_before():
    assert issubclass(tapwise.TapwiseError, ValueError)
    assert issubclass(tapwise.TapwiseWarning, UserWarning)


@pytest.mark.parametrize("kind", CLASSES)
def test_members_of_a_posterior(kind, rng):
    u = rng.standard_normal(200)
    y = np.convolve(u, [0, 1, 0.5])[:200] + 0.01 * rng.standard_normal(200)
    posterior = getattr(tapwise, kind)(u, y, 6, sample_rate=4)
    assert isinstance(posterior, CLASSES[kind])
    for name, released in members("methods", kind).items():
        assert_accepts(getattr(CLASSES[kind], name), released)
    for name in members("properties", kind):
        assert np.isfinite(getattr(posterior, name)).all(), name
    stored = posterior.to_dataset()
    assert set(members("variables", kind)) <= set(stored.variables)
    assert {"format_version", "kind", "versions", "warnings", "sample_rate"} <= stored.attrs.keys()
    assert stored.h_mean.dims[-3:] == ("output", "input", "lag")

    predicted = posterior.predict(u, noise=True)
    assert predicted.mean.shape == predicted.std.shape == y.shape
    assert posterior.draw(3, seed=0).shape == (3, *posterior.mean.shape)
    assert posterior.output_covariance(u).shape == (200, 200)
    assert [len(part) for part in posterior.ensemble_spectrum(u)] == [101, 101]
    assert [len(part) for part in posterior.local_spectrum(u, time=100, window=32)] == [17, 17]


@pytest.mark.parametrize("prior", ["auto", "ridge", "tc", "dc", "ss"])
def test_what_only_fit_gives(prior, rng):
    u = rng.standard_normal(200)
    y = np.convolve(u, [0, 1, 0.5])[:200] + 0.01 * rng.standard_normal(200)
    posterior = tapwise.fit(u, y, 6, prior=prior)
    step, response = posterior.step_response(), posterior.frequency_response([0.0, 0.25])
    assert abs(step.mean[-1] - 1.5) < 4 * step.std[-1] < 0.05
    assert_allclose(response.frequency, [0, 0.25])
    assert_allclose(response.mean, [1.5, -0.5 - 1j], atol=0.02)
    assert_allclose(response.phase, np.angle(response.mean))
    assert response.magnitude_band.shape == response.phase_band.shape == (2, 2)
    assert_allclose(posterior.to_scipy().impulse(n=6)[1][0][:, 0], posterior.mean, atol=1e-12)


def test_variables_and_flags_of_dispersion():
    result = tapwise.dispersion(simulate(0, seconds=300)[:3], POSITIONS, band=BAND)
    assert set(SURFACE["variables"]["dispersion"]) <= set(result.variables)
    flags = result["flags"].attrs
    masks = dict(zip(flags["flag_meanings"].split(), flags["flag_masks"], strict=True))
    assert SURFACE["dispersion_flags"].items() <= masks.items()


@pytest.mark.parametrize("command", SURFACE["flags"])
def test_flags(command):
    options = typer.main.get_command(app).commands[command].params
    assert set(SURFACE["flags"][command]) <= flags_of(command)
    required = {option.name for option in options if option.required}
    assert required <= {"files", {"track": "taps", "dispersion": "band"}.get(command)}


def test_version_flag(cli):
    assert cli("--version") == (0, f"{tapwise.__version__}\n")


def test_every_config_key_keeps_the_value_that_it_is_given():
    released = yaml.safe_load((RELEASE / "config.yaml").read_text()) | SURFACE["entries"]
    config = todays_config(released)
    assert layered(config, released) == config


@pytest.mark.parametrize("path", SURFACE["choices"])
def test_config_choices(path):
    keys = path.split(".")
    for choice in SURFACE["choices"][path]:
        config = todays_config(reduce(lambda value, key: {key: value}, reversed(keys), choice))
        assert reduce(dict.get, keys, config) == choice


@pytest.mark.slow
def test_the_released_config_plans_every_target_and_output(tmp_path):
    shutil.copy(RELEASE / "config.yaml", tmp_path)
    plan = run([*TAPWISE, "reproduce", "--dry-run", *SURFACE["targets"]], tmp_path)
    outputs = ["report.html", "claims.csv", "robustness/summary.nc", "robustness/summary.csv"]
    outputs += [f"{name}/summary.nc" for name in SURFACE["summaries"]]
    outputs += [f"figures/{name}.{kind}" for name in SURFACE["figures"] for kind in ("png", "pdf")]
    outputs += [f"ltv/fits/{name}.nc" for name in ("printed", "sampled", "unsquared")]
    assert [name for name in outputs if f"results/{name}" not in plan] == []
    assert (tmp_path / "config.yaml").read_bytes() == (RELEASE / "config.yaml").read_bytes()


def test_make_targets_profiles_and_extras():
    phony = re.search(r"(?m)^\.PHONY:(.*)", (ROOT / "Makefile").read_text())[1].split()
    assert set(SURFACE["make_targets"]) <= set(phony)
    assert set(SURFACE["profiles"]) <= {
        folder.name for folder in (ROOT / "workflow/profiles").iterdir()
    }
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert set(SURFACE["extras"]) <= project["optional-dependencies"].keys()


@pytest.mark.slow
@pytest.mark.xdist_group("workflow")
def test_documented_outputs_of_the_workflow(finished):
    columns = pd.read_csv(finished / "results/claims.csv").columns.tolist()
    assert columns[: len(SURFACE["claims_columns"])] == SURFACE["claims_columns"]
    for name, released in SURFACE["summaries"].items():
        summary = xr.load_dataset(finished / f"results/{name}/summary.nc")
        assert {"rule", "settings", "seed"} <= summary.attrs.keys()
        for variable, dims in released["variables"].items():
            assert summary[variable].dims == tuple(dims)
        for axis, labels in released["labels"].items():
            assert set(labels) <= set(summary[axis].values)
