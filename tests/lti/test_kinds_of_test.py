"""Each kind of test gives the right value with default settings. Any warning is an error here."""

import numpy as np
import pytest
from expect import codes, only, warns
from faults import RESONANT, binary, broadband, hammer, holds, lag, loop, step
from numpy.testing import assert_allclose
from scipy import signal

import tapwise
from benchmarks.generators import plants
from benchmarks.generators.systems import taps_that_matter
from benchmarks.scorecards import fit as scorecard
from tapwise.core.results.quantities import coverage, fit_percent

seeds = pytest.mark.parametrize("seed", range(3))


def slowest(posterior):
    modes = posterior.modes()
    return modes.isel(mode=int(modes.time_constant.argmax("mode")))


@seeds
@pytest.mark.parametrize(("at", "time", "delay"), [(1, 130, 17), (25, 150, 9), (70, 18, 4)])
def test_a_step(seed, at, time, delay):
    u, y = step(seed, lag(time, 0.6, delay), at)
    posterior = tapwise.fit(u, y)
    assert holds(posterior.gain, 0.6, 0.003)
    assert posterior.step_response().mean[-1] == pytest.approx(posterior.gain.mean, abs=5e-4)
    assert float(slowest(posterior).time_constant) == pytest.approx(time, rel=0.02)
    assert abs(posterior.delay - delay) <= 1
    assert posterior.noise_std == pytest.approx(0.1, rel=0.1)
    assert np.std(y - posterior.predict(u).mean) < 0.11


@seeds
def test_a_slow_tail_behind_a_fast_response(seed):
    rng = np.random.default_rng(seed)
    u = binary(rng, 2500)
    posterior = tapwise.fit(u, lag(2.5)(u) + lag(170)(u) + rng.normal(0, 0.05, len(u)))
    assert holds(posterior.gain, 2, 0.03)
    assert_allclose(posterior.modes().time_constant, [170, 2.5], rtol=0.06)


@seeds
def test_an_integrator(seed):
    rng = np.random.default_rng(seed)
    u = binary(rng, 900, 12)
    y = 7 + np.cumsum(lag(4, 0.04)(u)) + rng.normal(0, 0.05, len(u))
    with warns("integrator"):
        posterior = tapwise.fit(u, y)
    assert_allclose(posterior.mean[40:], 0.04, rtol=0.02)
    assert posterior.gain.mean == np.inf
    assert np.std(y - posterior.predict(u).mean) < 0.06
    at = 0.001
    true = 0.04 * signal.freqz(*lag(4)[:2], [at], fs=1)[1] / (1 - np.exp(-2j * np.pi * at))
    assert_allclose(posterior.frequency_response([at]).mean, true, rtol=0.02)


@seeds
def test_a_hammer(seed):
    modes = tapwise.fit(*hammer(seed, [0.03, 0.12, 0.21], 0.006), sample_rate=1000).modes()
    assert_allclose(modes.frequency, [30, 120, 210], rtol=1e-3)
    assert_allclose(modes.damping, 0.006, rtol=0.03)


@seeds
def test_a_recording_that_the_hit_triggered_opens_on_its_rise(seed):
    rng, time = np.random.default_rng(seed), np.arange(1500)
    taps = np.exp(-time / 200) * (np.sin(0.2 * time) + 0.5 * np.sin(0.9 * time))
    force = np.pad([0.4, 1, 1, 0.2], (0, 1496))
    y = signal.fftconvolve(force, taps)[:1500] + rng.normal(0, 0.01, 1500)
    posterior = tapwise.fit(force + 0.2, y)
    assert fit_percent(taps[:600], posterior.mean[:600]) > 98


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["sparse readings", "small room, half lost"])
def test_engines_are_compared_fairly_when_most_outputs_are_missing(kind):
    rows = [scorecard.score_simulated(kind, seed) for seed in range(3)]
    passed = [row for row in rows if row["passed"]]
    assert len(passed) >= 2
    assert all(not row["wrong"] and row["error"] < 0.1 for row in passed)


@seeds
def test_a_lightly_damped_arm_that_is_already_swinging(seed):
    rng = np.random.default_rng(seed)
    poles = np.array([0.998 * np.exp(0.25j), 0.995 * np.exp(0.8j)])
    u = signal.lfilter(*signal.butter(4, 0.4), rng.standard_normal(4000))
    y = signal.lfilter([0, 0.1, -0.18, 0.09], np.poly([*poles, *poles.conj()]).real, u)
    noisy = y + rng.normal(0, 0.02 * y.std(), len(y))
    posterior = tapwise.fit(u[3000:3500], noisy[3000:3500])
    assert fit_percent(y[3500:], posterior.predict(u).mean[3500:]) > 95


@seeds
@pytest.mark.parametrize("prior", ["auto", "dc"])
def test_records_with_levels_of_their_own(seed, prior):
    records = [broadband(10 * seed + k, 400) for k in range(2)]
    u = [played + level for (played, _), level in zip(records, (20, 55), strict=True)]
    y = [measured + level for (_, measured), level in zip(records, (90, 110), strict=True)]
    posterior = tapwise.fit(u, y, prior=prior)
    assert holds(posterior.gain, 1.5, 0.01)
    assert "record-levels" in codes(posterior)
    assert np.std(y[1][60:] - posterior.predict(u).mean[1][60:]) < 0.07
    assert abs(np.mean(y[1][60:] - posterior.predict(u[1]).mean[60:])) < 0.02


@seeds
def test_a_trend_under_a_staircase(seed):
    u = np.repeat(np.arange(8.0), 150)
    noise = np.random.default_rng(seed).normal(0, 0.05, len(u))
    posterior = tapwise.fit(u, lag(12, delay=3)(u) + 0.003 * np.arange(len(u)) + noise)
    assert holds(posterior.gain, 1, 0.02)
    assert posterior.to_dataset().trend.item() == pytest.approx(0.003, rel=0.05)


@pytest.mark.slow
def test_a_random_drift_widens_the_band_of_a_step():
    z = []
    for seed in range(10):
        u, y = step(seed, lag(40), 50, noise=0.8)
        drift = np.cumsum(np.random.default_rng([seed, 1]).normal(0, 0.1, len(u)))
        gain = tapwise.fit(u, y + drift).gain
        z.append((gain.mean - 1) / gain.std)
    assert np.median(np.abs(z)) < 1.5


@seeds
@pytest.mark.parametrize(
    "excitation", [{"dither": 0.1}, {"steps": 1.0}], ids=["dither", "set point"]
)
def test_a_loop_with_excitation(seed, excitation):
    plant = lag(9, 2.0)
    with warns("feedback"):
        posterior = tapwise.fit(*loop(seed, plant, **excitation))
    assert holds(posterior.gain, 2, 0.6)
    assert posterior.mean[0] == 0
    assert abs(posterior.mean[1] - plant.taps[1]) < 3.5 * posterior.std[1] < plant.taps[1]


@seeds
def test_a_loop_whose_residual_shows_no_feedback(seed):
    """White dither and white noise under proportional control imitate a direct term."""
    rng, plant = np.random.default_rng(seed), lag(9, 2.0)
    noise = rng.normal(0, 0.15, 3000)
    closed = plant.denominator + plant.numerator
    u = signal.lfilter(plant.denominator, closed, rng.normal(0, 0.3, 3000) - noise)
    with warns("feedback"):
        assert holds(tapwise.fit(u, plant(u) + noise).gain, 2, 0.25)


@seeds
def test_a_loop_without_excitation(seed):
    with warns("loop-unexcited"):
        posterior = tapwise.fit(*loop(seed, lag(9, 2.0)))
    assert not posterior.to_dataset().passed_checks.item()


@seeds
@pytest.mark.parametrize("noise", [0.0, 0.3])
def test_a_direct_term_is_not_taken_for_feedback(seed, noise):
    rng = np.random.default_rng(seed)
    u = signal.lfilter([1], [1, -0.8], rng.standard_normal(1200))
    posterior = tapwise.fit(u, lag(5, delay=0)(u) + rng.normal(0, noise, len(u)))
    assert posterior.delay == 0
    assert holds(posterior.gain, 1, 0.03)


@pytest.mark.parametrize("noise", [0.05, 0.5, 1.5])
@pytest.mark.parametrize("plant", [lag(0.01, 2.0, 0), lag(3, 2.0, 0)], ids=["static", "lag"])
def test_a_direct_term_under_a_held_or_filtered_input(rng, plant, noise):
    for u in (binary(rng, 1000), signal.lfilter(*signal.butter(2, 0.3), rng.normal(0, 2, 1000))):
        assert holds(tapwise.fit(u, plant(u) + rng.normal(0, noise, 1000)).gain, 2, 0.2)


@seeds
@pytest.mark.parametrize("flicker", [0.0, 0.2])
def test_a_coarse_sensor(seed, flicker):
    plant = lag(22, 0.8 + 0.007 * seed, 5)
    u, y = step(seed, plant, 200, noise=flicker)
    posterior, matter = tapwise.fit(u, np.round(y)), taps_that_matter(plant.taps)
    assert holds(posterior.gain, plant.gain, 0.012)
    assert float(slowest(posterior).time_constant) == pytest.approx(22, rel=0.15)
    assert coverage(posterior.mean[matter], posterior.std[matter], plant.taps[matter], 0.95) > 0.6
    assert only(posterior, "quantised").values["step"] == pytest.approx(1)


@seeds
def test_a_sweep(seed):
    u = signal.chirp(np.arange(3000), 0.001, 3000, 0.12, "logarithmic")
    y = RESONANT(u) + np.random.default_rng(seed).normal(0, 0.05, len(u))
    assert holds(tapwise.fit(u, y).gain, 1.5, 0.005)


@seeds
def test_an_echo_beside_a_slow_lag(seed):
    rng = np.random.default_rng(seed)
    u = binary(rng, 1500)
    y = lag(100)(u) + 0.5 * np.pad(u, (20, 0))[: len(u)] + rng.normal(0, 0.05, len(u))
    assert holds(tapwise.fit(u, y).gain, 1.5, 0.05)


def test_steps_in_two_inputs_and_two_outputs_with_gaps(rng):
    u = 1.0 * (np.arange(700)[:, None] > [30, 330])
    lags = [[lag(50, 1, 5), lag(90, 0.4, 20)], [lag(70, -0.5, 12), lag(15, 2, 2)]]
    y = np.column_stack([first(u[:, 0]) + second(u[:, 1]) for first, second in lags])
    y += signal.lfilter([0.005], [1, -0.6], rng.standard_normal(y.shape), axis=0)
    y[rng.random(y.shape) < 0.03], u[200] = np.nan, np.nan
    posterior = tapwise.fit(u, y)
    assert holds(posterior.gain, np.array([[1, 0.4], [-0.5, 2]]), 0.03)
    assert posterior.modes().time_constant.dims == ("output", "mode")


def test_gaps_in_the_input_of_a_slow_plant(rng):
    u = rng.standard_normal(1500)
    y = lag(60)(u) + rng.normal(0, 0.01, len(u))
    u[rng.integers(0, len(u), 8)] = np.nan
    assert holds(tapwise.fit(u, y).gain, 1, 0.02)


def test_a_complex_resonance(rng):
    u, pole = rng.standard_normal(1600).view(complex), 0.985 * np.exp(-0.4j)
    y = signal.lfilter([0, 0.2], [1, -pole], u) + 0.1 * rng.standard_normal(1600).view(complex)
    posterior = tapwise.fit(u, y)
    assert holds(posterior.gain, 0.2 / (1 - pole), 0.02)
    assert_allclose(posterior.modes().frequency, [-0.4 / (2 * np.pi)], rtol=0.005)


@pytest.mark.filterwarnings("ignore:There is feedback")
@pytest.mark.parametrize("kind", plants.KINDS)
@pytest.mark.slow
def test_bands_hold_on_random_plants(kind):
    """A quick version of benchmarks/peers/fit_against_sippy.py, with limits to suit its size."""
    gains, taps = [], []
    for seed in range(12):
        u, y, plant = plants.draw(kind, seed)
        posterior, matter = tapwise.fit(u, y), taps_that_matter(plant.taps)
        mean, std = (
            np.pad(moment, (0, matter.stop))[matter] for moment in (posterior.mean, posterior.std)
        )
        gains.append(coverage(posterior.gain.mean, posterior.gain.std, plant.gain, 0.95))
        taps.append(coverage(mean, std, plant.taps[matter], 0.95))
    assert np.mean(gains) >= 0.75
    assert np.mean(taps) >= 0.8


def test_a_gain_beside_an_integrator_agrees_with_its_own_step_response(real_data):
    data = tapwise.read(real_data / "sysid/tclab_two_heaters.txt")
    with warns("integrator"):
        posterior = tapwise.fit(
            data[["Heater 1 (%)", "Heater 2 (%)"]], data["Temperature 1 (degC)"]
        )
    at_the_end = posterior.step_response().mean[0, data.sizes["time"]]
    assert abs(posterior.gain.mean[0] - at_the_end) < 1.96 * posterior.gain.std[0]


def test_an_integrator_goes_on_beside_a_longer_response(rng):
    u = rng.choice([-1.0, 1.0], 20).repeat(15)
    y = np.transpose([0.05 * np.cumsum(u), signal.lfilter([0.02], [1, -0.98], u)])
    y += 0.01 * rng.standard_normal(y.shape)
    with warns("integrator"):
        posterior = tapwise.fit(u, y)
    assert posterior.mean[0, -1] == pytest.approx(0.05, abs=0.001)
    assert np.std(posterior.predict(u).mean[:, 0] - y[:, 0]) < 0.05


@seeds
def test_rows_lost_at_random_under_a_broadband_input(seed):
    rng = np.random.default_rng(seed)
    u = rng.standard_normal(1500)
    y = signal.lfilter([0, 0, 0.05], [1, -0.95], u) + 0.02 * rng.standard_normal(1500)
    lost = rng.random(1500) < 0.04
    u[lost] = y[lost] = np.nan
    gain = tapwise.fit(u, y).gain
    assert abs(gain.mean - 1) < 3 * gain.std < 0.1
