"""`track` on responses that go to the subband engine. The echo paths' scorecard has more seeds."""

import numpy as np
import pytest
import soundfile
from expect import codes, only, warns
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, signal

import tapwise
from benchmarks.generators import echo_kinds, rooms
from benchmarks.scorecards import echo_paths

SMALL = echo_kinds.Size(16_000, 400)


def held(posterior, truth):
    radius = 1.73 if np.iscomplexobj(truth) else 1.96
    return np.mean(np.abs(posterior.mean - truth) < radius * posterior.std)


@pytest.fixture(scope="module")
def morph():
    case = echo_kinds.draw("steady morph, white", 0, SMALL)
    return case, tapwise.track(case.u, case.y, sample_rate=16_000)


@pytest.mark.parametrize("changes", [False, True])
def test_it_agrees_with_a_dense_solve_in_the_time_domain(changes):
    """At 60 dB the prior counts for nothing, and the leakage between bins would show."""
    size = echo_kinds.Size(8000, 260, 60)
    case = echo_kinds.draw("steady morph, white" if changes else "static, white", 0, size)
    posterior = tapwise.track(case.u, case.y, 260, at_rest=True, offset=False)
    x, hats = linalg.toeplitz(case.u, np.zeros(260)), case.weights[:, : 1 + changes]
    design = np.hstack([hat[:, None] * x for hat in hats.T])
    inverse = linalg.inv(design.T @ design)
    hats, count = hats[posterior.times], hats.shape[1]
    mean = hats @ (inverse @ (case.y @ design)).reshape(count, 260)
    by_knots = np.einsum("jlkl->jk", inverse.reshape(count, 260, count, 260)) / 260
    variance = np.var(case.y - case.echo) * np.vecdot(hats, hats @ by_knots).mean()
    assert np.mean((posterior.mean - mean) ** 2) < 0.4 * variance  # the bins' windows cost 1 dB
    assert np.mean(posterior.std**2) == pytest.approx(variance, rel=0.3)


def test_a_morph_is_held_by_the_bands_at_its_times(morph):
    case, posterior = morph
    assert (
        posterior.mean.shape == posterior.std.shape == (len(posterior.times), len(posterior.lags))
    )
    assert len(set(np.diff(posterior.times))) == 1 < posterior.times[1]
    assert 0.9 < held(posterior, case.truth(posterior.times, posterior.lags)) < 0.98
    assert posterior.log_bayes_factor > 3
    assert posterior.delay == 10
    assert posterior.noise_std == pytest.approx(np.std(case.y - case.echo), rel=0.1)


def test_predictions_and_draws_have_the_stated_spread(morph):
    case, posterior = morph
    predicted = posterior.predict(case.u)
    assert (
        0.9 < np.mean(np.abs(predicted.mean - case.echo)[500:] < 1.96 * predicted.std[500:]) < 0.99
    )
    assert predicted.std[0] > 100 * predicted.std[1000]  # the earlier input is not known
    draws = posterior.draw(200, seed=0)
    assert_allclose(draws.std(0), posterior.std, rtol=0.35)
    assert np.mean(draws.var(0) / posterior.std**2) == pytest.approx(1, abs=0.05)


def test_it_is_saved_whole(morph, tmp_path):
    case, posterior = morph
    posterior.save(tmp_path / "a.nc")
    loaded = tapwise.load(tmp_path / "a.nc")
    assert_array_equal(loaded.times, posterior.times)
    assert_array_equal(loaded.predict(case.u).std, posterior.predict(case.u).std)
    assert_array_equal(loaded.draw(2, seed=1), posterior.draw(2, seed=1))


def test_what_cannot_be_given_is_refused(morph):
    case, posterior = morph
    with pytest.raises(tapwise.TapwiseError, match="no law"):
        _ = posterior.law
    with pytest.raises(tapwise.TapwiseError, match="limit"):
        posterior.output_covariance(case.u)
    with pytest.raises(tapwise.TapwiseError, match="limit is 32,768"):
        tapwise.track(case.u, case.y, taps=40_000)
    with pytest.raises(tapwise.TapwiseError, match="samples in all inputs"):
        tapwise.track(*np.broadcast_to(case.u[0], (2, 2**25 + 1)), taps=4096)


def test_a_dense_response_of_few_taps_keeps_all_that_a_short_one_has():
    case = echo_kinds.draw("steady morph, white", 0, echo_kinds.Size(4000, 110))
    posterior = tapwise.track(case.u, case.y, taps=110, at_rest=True)
    assert "knot_taps_0" in posterior.to_dataset()
    assert_array_equal(posterior.times, np.arange(4000))
    assert_allclose(posterior.law.mean, case.responses.mean(0), atol=0.01)
    variances = posterior.output_covariance(case.u).diagonal()
    assert_allclose(variances[200:], posterior.predict(case.u).std[200:] ** 2, rtol=0.3)
    frequency, power = posterior.local_spectrum(case.u, time=2000, window=1024)
    assert 2 * power.mean() * frequency[-1] == pytest.approx(case.echo[1500:2500].var(), rel=0.3)


@pytest.mark.parametrize("kind", ["static, speech", "switch, white", "delay jump, speech"])
def test_other_kinds_are_right(kind):
    scores = echo_paths.score(kind, 0, SMALL._replace(samples=32_000))
    assert scores["passed"] == scores["verdict"] == scores["switch told"] == 100
    assert not scores["warned"]
    assert scores["held"] > 88
    assert scores["echo removed"] > 35


def test_complex_records_with_two_inputs_gaps_and_a_carrier_offset(rng):
    h = echo_kinds.two_rooms(rng, SMALL._replace(taps=150), 4).reshape(2, 2, -1).mT @ [1, 1j]
    u, noise = rng.standard_normal((2, 5000, 2, 2)) @ [1, 1j], rng.standard_normal((2, 5000, 2))
    turns = np.exp(2j * np.pi * 0.002 * np.arange(5000))
    y = [sum(map(rooms.played, record.T, h)) * turns for record in u] + 0.03 * noise @ [1, 1j]
    y[0, 2000:2500] = np.nan
    posterior = tapwise.track(list(u), list(y), taps=150)
    truth = h * turns[posterior.times % 5000, None, None]
    assert np.linalg.norm(posterior.mean - truth) < 0.02 * np.linalg.norm(truth)
    error = posterior.predict(list(u)).mean[1] - y[1]
    assert np.std(error[150:]) == pytest.approx(0.03 * 2**0.5, rel=0.1)


def test_the_lags_grow_to_a_late_echo_and_too_few_are_named(rng):
    h, u = echo_kinds.two_rooms(rng, SMALL)[0], rng.standard_normal(20_000)
    y = rooms.noisy(rng, rooms.played(u, h) + 0.3 * rooms.played(u, h, 1500), 30)
    assert tapwise.track(u, y).lags[-1] > 1700
    with warns("response-cut-short"):
        tapwise.track(u, y, taps=400)


def test_one_far_path_may_change_while_the_others_hardly_do(rng):
    responses, share = np.zeros((2, 1500)), np.linspace(0, 1, 20_000)
    responses[:, [5, 350, 1450]] = [[1, 0.5, 0.3], [0.8, -0.2, 0.4]]
    weights = np.column_stack([1 - share, share])
    case = echo_kinds.echo(rng, rng.standard_normal(20_000), weights, responses, SMALL)
    posterior = tapwise.track(case.u, case.y, taps=1500, at_rest=True)
    errors = posterior.mean - case.truth(posterior.times, posterior.lags)
    assert np.abs(errors[:, 350]).max() < 0.05


def test_feedback_is_named(rng):
    h = 0.1 * rng.standard_normal(300) * 0.98 ** np.arange(300)
    h[0], (dither, noise), gain = 0, rng.standard_normal((2, 8000)), 0.4
    loop = np.append(1, gain * np.append(0, h[1:]))  # u[n] = dither[n] - gain·y[n - 1]
    y = signal.lfilter([1], loop, rooms.played(dither, h) + 0.5 * noise)
    with warns("feedback-unmodelled", "response-before-first-lag"):
        tapwise.track(dither - gain * np.append(0, y[:-1]), y, taps=300)


def test_no_response_is_named(rng):
    with warns("no-response"):
        tapwise.track(*rng.standard_normal((2, 8000)), taps=300)


def test_a_change_too_fast_to_follow_is_named():
    case = echo_kinds.draw("static, speech", 0, SMALL._replace(samples=32_000))
    with warns("change-too-fast"):
        tapwise.track(case.u, case.y * (1 + 0.7 * np.sin(0.3 * np.arange(32_000))), taps=400)


def test_a_spike_is_named_and_costs_nothing(morph):
    case, clean = morph
    with warns("output-spike", first_row=5001):
        posterior = tapwise.track(
            case.u,
            case.y + 50 * (np.arange(16_000) == 5000),
            len(clean.lags),
            first_lag=clean.lags[0],
        )
    assert posterior.noise_std == pytest.approx(clean.noise_std, rel=0.05)


def test_the_command_writes_the_recording_without_its_echo(morph, cli):
    case, _ = morph
    soundfile.write("played.wav", case.u / 10, 16_000, "FLOAT")
    soundfile.write("recorded.wav", np.append(case.y, [1, 2]) / 10, 16_000, "FLOAT")
    command = "track", "played.wav", "recorded.wav", "--no-holdout", "--residual"
    status, printed = cli(*command, "clean.wav", "--plot")
    left, rate = soundfile.read("clean.wav")
    assert (status, rate, len(left)) == (0, 16_000, 16_002)
    assert "varies in time" in printed
    assert np.corrcoef(left[500:-2], (case.y - case.echo)[500:])[0, 1] > 0.95
    for name, cause in (("recorded.wav", "input files"), ("clean.csv", "ending in .wav")):
        status, printed = cli(*command, name)
        assert status == 1
        assert cause in printed


@pytest.mark.parametrize(("name", "least"), [("speech", 23), ("path_change", 14)])
@pytest.mark.slow
def test_real_echoes_are_explained_where_they_were_hidden(real_data, name, least):
    u, y, echo, hidden = echo_paths.real_pair(real_data, name)
    posterior = tapwise.track(u, np.where(hidden, np.nan, y), sample_rate=16_000)
    assert rooms.decibels_explained(echo[hidden], posterior.predict(u).mean[hidden]) > least
    if name == "speech":
        assert "clock-drift" in codes(posterior)
    else:
        assert only(posterior, "abrupt-change").values["seconds"] == pytest.approx(4.21, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["eased morph, speech", "switch, clock drift"])
def test_a_measured_room(real_data, kind):
    size = echo_kinds.Size(96_000, room=echo_kinds.measured_room(real_data))
    scores = echo_paths.score(kind, 0, size)
    assert scores["passed"] == scores["verdict"] == scores["switch told"] == 100
    assert 90 < scores["held"] < 98 + 2 * ("drift" in kind)  # the top of its band is not excited
