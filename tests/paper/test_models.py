"""`fit_flipout` and `track_amortized`. tests/test_contract.py has what they share with the rest."""

import random
import subprocess
import sys

import numpy as np
import pytest
import yaml
from expect import warns
from helpers import lag_matrix
from numpy.testing import assert_allclose, assert_array_equal
from runs import ROOT
from scipy import signal

import tapwise
from tapwise.paper import models

TAPS = np.array([0, 1.0, 0.5, -0.2, 0])


def record(rng, length=600, pole=0.0):
    u = signal.lfilter([1], [1, -pole], rng.standard_normal(length))
    return u, np.convolve(u, TAPS)[:length] + 0.1 * rng.standard_normal(length)


def test_the_settings_are_those_of_the_reproduction():
    config = yaml.safe_load((ROOT / "config.yaml").read_text())
    assert models.FLIPOUT.items() <= config["lti"]["model"].items()
    assert models.FLIPOUT_TRAINING.items() <= config["lti"]["model"]["training"].items()
    assert models.NETWORK.items() <= config["ltv"]["amortized"].items()


@pytest.mark.parametrize(("weighting", "weight"), [("paper", 2), ("elbo", 1)])
def test_flipout_lands_on_the_textbook_posterior_in_any_units(rng, weighting, weight):
    u, y = record(rng)
    state = random.getstate()
    result = tapwise.fit_flipout(1e-4 * u + 3, 1e5 * y - 2e6, 5, weighting=weighting, noise_std=1e4)
    x = np.column_stack([lag_matrix(u, range(5)), np.ones(600)])[4:]
    std = 0.1 * np.sqrt(weight / np.sum(x[:, :5] ** 2, axis=0))
    assert np.all(np.abs(1e-9 * result.mean - np.linalg.lstsq(x, y[4:])[0][:5]) < 0.3 * std)
    assert_allclose(1e-9 * result.std, std, rtol=0.2)
    assert "flipout" in tapwise.summary(result)
    assert random.getstate() == state


def test_flipout_says_when_a_coloured_input_makes_its_bands_too_narrow(rng):
    with warns("paper-model-too-narrow"):
        tapwise.fit_flipout(*record(rng, pole=0.95), 8)


@pytest.mark.slow
def test_the_network_follows_a_change_in_any_units_across_a_gap(rng, tmp_path):
    u, noise = rng.standard_normal((2, 400))
    h = np.outer(1 + 0.5 * np.sin(np.arange(400) / 40), TAPS)
    y = np.sum(lag_matrix(u, range(5)) * h, axis=1) + 0.1 * noise
    y[200:205] = np.nan
    first, again = (tapwise.track_amortized(1e3 * u, 5 + 1e-2 * y, 5, steps=500) for _ in range(2))
    assert_array_equal(first.mean, again.mean)
    first.save(tmp_path / "a.nc")
    result = tapwise.load(tmp_path / "a.nc")
    errors = 1e5 * result.mean - h
    assert errors.std() < 0.05
    assert np.mean(np.abs(errors) < 1.96e5 * result.std) > 0.9
    assert np.nanstd(result.predict(1e3 * u).mean - 5 - 1e-2 * y) < 1.2e-3
    assert 1e5 * result.at(63).gain.mean == pytest.approx(1.5 * 1.3, abs=0.15)
    assert "varies in time" in tapwise.summary(result)
    assert tapwise.plot(result).axes


@pytest.mark.parametrize("model", [tapwise.fit_flipout, tapwise.track_amortized])
@pytest.mark.parametrize(
    ("turn", "options", "message"),
    [
        (1j, {}, "real"),
        (1, {"taps": None}, "taps must be a whole number"),
        (1, {"noise_std": -1}, "positive"),
        (1, {"steps": 0}, "at least 1"),
    ],
)
def test_what_the_models_cannot_take_is_refused(rng, model, turn, options, message):
    u, y = record(rng, 100)
    with pytest.raises(tapwise.TapwiseError, match=message):
        model(turn * u, y, **{"taps": 4} | options)


def test_without_the_extra_they_say_how_to_install_it():
    script = """
import sys, pytest, tapwise
sys.modules.update(dict.fromkeys(["tensorflow", "yaml", "pydantic", "numba", "snakemake"]))
for model in (tapwise.fit_flipout, tapwise.track_amortized):
    with pytest.raises(tapwise.TapwiseError, match=r"pip install .*reproduce"):
        model([1, 2], [1, 2], 1)
"""
    subprocess.run([sys.executable, "-c", script], check=True)
