"""The checks on a finished result see what `predict` gives, whichever engine made it."""

import warnings

import numpy as np
import pytest
from expect import codes, only
from faults import RESONANT, binary, broadband, holds, lag
from scipy import signal

import tapwise
from benchmarks.generators import fit_kinds, rooms, track_kinds
from tapwise.core.align.survey import Survey
from tapwise.core.checks.finished import checked
from tapwise.core.checks.inspection import inspections
from tapwise.core.records.signals import paired_records


def quietly(estimate, *arguments, **options):
    with warnings.catch_warnings(action="ignore", category=tapwise.TapwiseWarning):
        return estimate(*arguments, **options)


def failures(result):
    return [finding.code for finding in result.findings if finding.severity == "failure"]


def inspected(dataset, u, y):
    return inspections(tapwise.Posterior, dataset, paired_records(u, y), Survey())[0]


def test_a_result_whose_taps_were_spoiled_is_caught():
    u, y = broadband(0)
    dataset = tapwise.fit(u, y, prior="dc").to_dataset()
    assert checked(inspected(dataset, u, y), []) == []
    late = dataset.assign(h_mean=dataset.h_mean.roll(lag=1))
    assert [found.code for found in checked(inspected(late, u, y), [])] == ["beaten-by-arx"]


def test_the_leverage_is_that_of_least_squares(rng):
    u = rng.standard_normal(400)
    y = np.convolve(u, rng.standard_normal(60))[:400] + rng.normal(0, 0.1, 400)
    dataset = quietly(tapwise.fit, u, y, 60, prior="ridge", noise_order=0).to_dataset()
    assert inspected(dataset, u, y).leverage == pytest.approx(60 / 341, rel=0.3)


@pytest.mark.parametrize("prior", ["auto", "long", "ridge", "poles"])
def test_noise_has_no_response_under_any_engine(prior, rng):
    u, y = rng.standard_normal((2, 2500))
    assert failures(quietly(tapwise.fit, u, y, prior=prior)) == ["no-response"]


@pytest.mark.parametrize("kind", ["only noise", "I and Q exchanged"])
def test_track_finds_no_response_and_lists_the_likely_causes(kind):
    case = track_kinds.draw(kind, 0)
    cure = only(quietly(tapwise.track, case.u, case.y), "no-response").cure
    assert "I and Q" in cure
    assert "sample rate" in cure


def test_a_loud_stretch_is_located(rng):
    u = binary(rng, 3200)
    y = RESONANT(u) + rng.normal(0, 0.05 + 0.8 * (np.arange(3200) // 200 == 11))
    row = only(tapwise.fit(u, y), "noise-varies").values["row"]
    assert 2200 < row < 2400


def test_a_receiver_that_lost_samples_is_no_fading_channel():
    case = track_kinds.draw("overflow", 0)
    assert failures(quietly(tapwise.track, case.u, case.y)) == ["residual-unsteady"]


@pytest.mark.parametrize(
    ("sound", "code"), [("sweep", "unexplained-spike"), ("white", "response-changes")]
)
def test_a_recording_that_lost_samples_fails(sound, code, rng):
    u = rooms.probe(sound, rng, 32_000, 8000)
    y = rooms.noisy(rng, rooms.played(u, rooms.room(rng, 2000), 300), 45)
    assert not failures(tapwise.fit(u, y, prior="long"))
    y = np.delete(y, slice(17_000, 17_064))
    assert code in failures(quietly(tapwise.fit, u[: len(y)], y, prior="long"))


def test_a_drifting_gain_gets_like_bands_from_every_engine(rng):
    u, h = rng.standard_normal(8000), 0.9 ** np.arange(80)
    y = np.linspace(0.95, 1.05, 8000) * signal.lfilter(h, 1, u) + rng.normal(0, 0.01, 8000)
    stds = [tapwise.fit(u, y, prior=prior).gain.std for prior in ("poles", "dc", "long")]
    assert 0.015 * h.sum() < min(stds) < max(stds) < 2 * min(stds)


def test_track_is_tested_for_linearity(rng):
    u = rng.standard_normal(2000)
    y = RESONANT(u) + 0.4 * RESONANT(u) ** 2 + rng.normal(0, 0.02, 2000)
    assert "not-linear" in failures(quietly(tapwise.track, u, y))


@pytest.mark.parametrize("kind", ["backlash", "thermostat", "motor, wrapped"])
def test_a_plant_that_no_model_describes_fails(kind):
    case = fit_kinds.draw(kind, 0)
    assert failures(quietly(tapwise.fit, case.u, case.y))


@pytest.mark.parametrize("time", [1, 4, 15, 60])
@pytest.mark.parametrize("jitter", [0, 5, 25])
def test_a_binary_test_signal_is_no_thermostat(time, jitter, rng):
    u = np.repeat(np.arange(200) % 2.0, 30 + rng.integers(-jitter, jitter + 1, 200))[:1500]
    y = lag(time)(u) + rng.normal(0, 0.01, 1500)
    assert "on-off-control" not in codes(quietly(tapwise.fit, u, y))


@pytest.mark.parametrize("seed", range(2))
def test_a_strong_drift_does_not_fail_the_held_out_fit(seed):
    case = fit_kinds.draw("strong drift", seed)
    posterior = tapwise.fit(case.u, case.y, holdout=True)
    assert holds(posterior.gain, case.taps.sum(), 0.1 * abs(case.taps.sum()))
    assert "poor-held-out-fit" not in codes(posterior)
