import numpy as np
import pandas as pd
import pytest
from expect import warns
from helpers import lag_matrix, noise
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import signal

import tapwise
from benchmarks.generators.systems import TAPS, random_record, taps_that_matter
from tapwise.core.results.quantities import coverage

H = np.concatenate([np.zeros(3), 0.7 ** np.arange(27)])


@pytest.fixture
def record(rng):
    u = rng.standard_normal(1500)
    return u, signal.lfilter(H, 1, u) + 0.1 * rng.standard_normal(1500)


@pytest.mark.parametrize("prior", ["auto", "ridge", "tc", "dc", "ss"])
def test_recovers_taps_delay_and_noise(record, prior):
    posterior = tapwise.fit(*record, taps=30, prior=prior)
    assert_allclose(posterior.mean, H, atol=0.015)
    assert posterior.delay == 3
    assert posterior.noise_std == pytest.approx(0.1, rel=0.06)
    assert posterior.to_dataset().h_mean.dims == ("output", "input", "lag")
    assert posterior.to_dataset().noise_order.item() == 0


@settings(max_examples=8)
@given(st.integers(-12, 12), st.integers(-12, 12), st.floats(-1e4, 1e4))
def test_units_and_offsets_do_not_matter(u_power, y_power, level):
    u, y, _ = random_record(1, coloured=True)
    plain = tapwise.fit(u, y, taps=TAPS, prior="tc")
    a, b = 10.0**u_power, 10.0**y_power
    scaled = tapwise.fit(a * (u + level), b * (y - level), taps=TAPS, prior="tc")
    assert_allclose(scaled.mean * a / b, plain.mean, atol=1e-4)
    assert_allclose(scaled.std * a / b, plain.std, rtol=0.02)
    assert_allclose(
        scaled.predict(a * (u + level)).mean / b + level, plain.predict(u).mean, atol=1e-3
    )


@pytest.mark.filterwarnings("ignore::tapwise.TapwiseWarning")
@pytest.mark.parametrize("coloured", [False, True])
@pytest.mark.slow
def test_bands_cover_on_random_systems(coloured):
    shares = []
    for seed in range(30):
        u, y, h = random_record(seed, coloured)
        posterior, matter = tapwise.fit(u, y, taps=TAPS), taps_that_matter(h)
        shares.append(coverage(posterior.mean[matter], posterior.std[matter], h[matter], 0.95))
    assert 0.92 <= np.mean(shares) <= 0.98


def test_finds_the_noise_model(record, rng):
    u = record[0]
    y = signal.lfilter(H, 1, u) + signal.lfilter([0.1], [1, -1.5, 0.7], rng.standard_normal(len(u)))
    assert_allclose(
        tapwise.fit(u, y, taps=30).to_dataset().noise_filter[0], [1, -1.5, 0.7], atol=0.06
    )


def test_lightly_damped_system_does_not_collapse(rng):
    h = 0.985 ** np.arange(300) * np.sin(2.2 * np.arange(300))
    u = rng.standard_normal(3000)
    posterior = tapwise.fit(u, signal.lfilter(h, 1, u) + rng.standard_normal(3000), taps=300)
    assert np.linalg.norm(posterior.mean - h) < 0.1 * np.linalg.norm(h)


def test_noise_free_data(record):
    posterior = tapwise.fit(record[0], signal.lfilter(H, 1, record[0]), taps=40)
    assert_allclose(posterior.mean, np.pad(H, (0, 10)), atol=1e-5)
    assert posterior.delay == 3


def test_complex_channels_records_gaps_and_negative_lags(rng):
    h = noise(rng, (2, 3, 12), True) * 0.5 ** abs(np.arange(12) - 2)
    inputs, outputs = [], []
    for length in (700, 450):
        u = noise(rng, (length + 40, 3), True) + 2
        rows = np.array([lag_matrix(channel, range(-2, 10)) for channel in u.T])
        y = np.einsum("ink,oik->no", rows, h) + 0.05 * noise(rng, (len(u), 2), True) + [1j, 5]
        inputs.append(u[20:-20])
        outputs.append(y[20:-20])
    inputs[0][100:110, 1] = outputs[1][::17, 0] = np.nan
    before = [record.copy() for record in inputs]

    posterior = tapwise.fit(inputs, outputs, taps=12, first_lag=-2)

    assert list(posterior.lags) == list(range(-2, 10))
    assert_allclose(posterior.mean, h, atol=0.01)
    predicted = posterior.predict(inputs)
    assert [std.shape for std in predicted.std] == [record.shape for record in outputs]
    errors = abs(predicted.mean[1] - outputs[1])[10:-2]
    assert errors[~np.isnan(outputs[1][10:-2])].max() < 0.25
    assert predicted.std[0][105].min() > 20 * predicted.std[0][200].max()
    assert np.array_equal(inputs[0], before[0], equal_nan=True)


@pytest.mark.parametrize("delay", [0, 150])
def test_chooses_a_length_that_holds_the_response(rng, delay):
    u, h = rng.standard_normal(4000), np.pad(0.9 ** np.arange(80), (delay, 0))
    posterior = tapwise.fit(u, signal.lfilter(h, 1, u) + 0.1 * rng.standard_normal(4000))
    assert posterior.delay == delay
    assert delay + 40 <= len(posterior.lags) <= 2 * (delay + 80)


@pytest.mark.parametrize("u", [np.ones(200), signal.unit_impulse(200)], ids=["step", "impulse"])
def test_a_test_that_starts_from_rest(rng, u):
    y = signal.lfilter(H, 1, u) + 0.005 * rng.standard_normal(200)
    assert_allclose(tapwise.fit(u, y, taps=30, at_rest=True, offset=False).mean, H, atol=0.03)


def test_frames_lists_and_masks_are_accepted(record):
    u, y = record
    plain = tapwise.fit(u, y, taps=30)
    assert_allclose(tapwise.fit(u.tolist(), y.tolist(), taps=30).mean, plain.mean)
    framed = tapwise.fit(pd.DataFrame({"volts": u}), pd.Series(y, name="heat"), taps=30)
    assert framed.to_dataset().h_mean.sel(input="volts", output="heat").shape == (30,)
    assert framed.predict(u).mean.shape == y.shape
    assert tapwise.fit(u, y[:, None], taps=30).predict(u).std.shape == (len(y), 1)
    masked = np.ma.masked_greater(np.where(np.arange(len(y)) == 500, 1e6, y), 1e5)
    assert_allclose(tapwise.fit(u, masked, taps=30).mean, plain.mean, atol=0.003)


def test_warnings_say_what_to_do(record, rng):
    u, y = record
    with warns("taps-truncated"):
        tapwise.fit(u, y, taps=7)
    with warns("no-response"):
        assert np.isnan(tapwise.fit(u, rng.standard_normal(len(u)), taps=10).delay)
    tone = np.sin(0.3 * np.arange(len(u)))
    with pytest.warns(tapwise.TapwiseWarning) as caught:
        tapwise.fit(tone, signal.lfilter(H, 1, tone) + 0.01 * u, taps=30)
    assert caught[0].message.finding.code == "poor-excitation"
    assert caught[0].message.finding.values == {"excited": 2, "possible": 30}


def test_derived_responses_agree_with_scipy_and_with_draws(record):
    posterior = tapwise.fit(*record, taps=30, sample_rate=64)
    system, step, draws = (
        posterior.to_scipy(),
        posterior.step_response(),
        posterior.draw(20000, seed=1),
    )
    assert system.dt == 1 / 64
    assert_allclose(signal.dimpulse(system, n=30)[1][0][:, 0], posterior.mean, atol=1e-12)
    assert_allclose(signal.dstep(system, n=30)[1][0][:, 0], step.mean, atol=1e-12)
    assert_allclose(draws.std(0), posterior.std, rtol=0.03)
    assert_allclose(draws.cumsum(1).std(0), step.std, rtol=0.03)
    response = posterior.frequency_response()
    assert_allclose(
        response.mean, signal.freqz(posterior.mean, worN=response.frequency, fs=64)[1], atol=1e-12
    )
    true = signal.freqz(H, worN=response.frequency, fs=64)[1]
    for (lower, upper), value in (
        (response.magnitude_band, abs(true)),
        (response.phase_band, np.unwrap(np.angle(true))),
    ):
        assert np.mean((lower <= value) & (value <= upper)) > 0.8
        assert np.max(upper - lower) < 0.2


def test_a_noise_free_tone_is_predicted_although_it_identifies_little():
    tone = np.sin(0.3 * np.arange(2000))
    y = signal.lfilter(H, 1, tone)
    with pytest.warns(tapwise.TapwiseWarning):
        posterior = tapwise.fit(tone, y, taps=30)
    assert_allclose(posterior.predict(tone).mean[30:], y[30:], atol=1e-4)
