"""Lengths, bulk delays and clocks, through `fit` and `track`. Any warning is an error here."""

import numpy as np
import pytest
from expect import codes
from numpy.testing import assert_allclose
from scipy import signal

import tapwise
from benchmarks.generators import plants, rooms
from benchmarks.generators.channels import channel_record
from benchmarks.generators.systems import random_record
from tapwise.core.align.alignment import align
from tapwise.core.options import Options
from tapwise.core.records.resampling import resampled
from tapwise.core.records.signals import Paired, paired_records

PATH = np.array([0.5, -0.3, 0.1])
both = pytest.mark.parametrize("estimate", [tapwise.fit, tapwise.track])


def echo(rng, length, latency, ppm=0.0):
    u = signal.lfilter(*signal.butter(6, 0.8), rng.standard_normal(length + 200))
    y = rooms.played(u, PATH, latency)
    y = rooms.on_faster_clock(y, ppm) if ppm else y
    return u[:length], y[:length] + rng.normal(0, 0.002, length)


def taps_at(posterior, lag):
    mean = posterior.mean.reshape(-1, len(posterior.lags)).mean(0)
    return mean[lag - posterior.lags[0] :][:3]


@both
@pytest.mark.parametrize(("inputs", "outputs"), [(3000, 2800), (2700, 3000)])
def test_unequal_lengths_are_used_from_their_common_start(rng, estimate, inputs, outputs):
    u, y = echo(rng, 3000, 7)
    posterior = estimate(u[:inputs], y[:outputs], taps=16)
    assert_allclose(taps_at(posterior, 7), PATH, atol=0.01)
    assert "unequal-lengths" in codes(posterior)
    assert len(posterior.predict(u[:inputs]).mean) == inputs


@both
@pytest.mark.parametrize("latency", [3100, -700])
def test_a_bulk_delay_is_found(rng, estimate, latency):
    posterior = estimate(*echo(rng, 12_000, latency), taps=32)
    assert posterior.delay == latency
    assert_allclose(taps_at(posterior, latency), PATH, atol=0.01)
    assert ("bulk-delay" if latency > 0 else "output-leads") in codes(posterior)


def test_a_bulk_delay_needs_no_length_and_yields_to_a_first_lag(rng):
    u, y = echo(rng, 12_000, 2500)
    assert tapwise.fit(u, y).delay == 2500
    with pytest.warns(tapwise.TapwiseWarning):
        assert tapwise.fit(u, y, taps=32, first_lag=0).lags[0] == 0


@both
@pytest.mark.parametrize("ppm", [140, -60])
@pytest.mark.slow
def test_a_drift_is_removed_and_predict_agrees(rng, estimate, ppm):
    u, y = echo(rng, 30_000, 9, ppm)
    posterior = estimate(u, y, taps=20)
    stored = posterior.to_dataset()
    assert abs(stored.drift_ppm - ppm) < 4 * stored.drift_ppm_std < 0.5
    assert_allclose(taps_at(posterior, 9), PATH, atol=0.01)
    assert np.std((y - posterior.predict(u).mean)[50:-50]) < 0.003


def test_a_drift_can_be_left_in(rng):
    with pytest.warns(tapwise.TapwiseWarning):
        posterior = tapwise.fit(*echo(rng, 30_000, 9, 140), taps=20, prior="tc", drift=False)
    assert posterior.to_dataset().drift_ppm == 0


def test_one_clock_gives_no_drift_and_lags_from_zero():
    records = [random_record(seed, seed % 2)[:2] for seed in range(40)]
    records += [plants.draw(kind, seed)[:2] for kind in plants.KINDS for seed in range(10)]
    records += [channel_record(kind, 8000, 8, 0)[:2] for kind in ("drifting", "switching")]
    records += list(np.random.default_rng(0).standard_normal((60, 2, 20_000)))  # unrelated
    for u, y in records:
        found = align(Paired(*paired_records(u, y)), Options(), taps=None)
        assert (found.drift.rate, found.first_lag) == (0, 0)


@pytest.mark.parametrize("step", [0.9999, 48 / 44.1, 3.0])
def test_resampling_keeps_tones_up_to_the_new_limit_and_drops_the_rest(step):
    def tones(times, cycles):
        return np.sin(2 * np.pi * np.outer(times, cycles)).sum(1, keepdims=True)

    kept = np.array([0.01, 0.48]) / max(step, 1)
    table = tones(np.arange(30_000), [*kept, 0.485] if step > 1 else kept)
    table[20_000] = np.nan
    times = step * np.arange(int(29_000 / step))
    error = (resampled(table, step, len(times)) - tones(times, kept))[:, 0]
    assert np.abs(error[(times > 3000) & (times < 15_000)]).max() < 0.005
    assert np.isfinite(error[abs(times - 20_000) > 60]).all()
    assert np.isnan(error[abs(times - 20_000) < 5]).all()
