"""`tapwise fit in.wav out.wav`, and the response as WAV or CSV."""

import numpy as np
import pandas as pd
import pytest
import soundfile
from expect import only
from numpy.testing import assert_allclose
from scipy import signal

import tapwise
from benchmarks.generators import rooms

PATH = np.append(np.zeros(14), [0.6, -0.2, 0.3])
PAIR = ("in.wav", "out.wav")


def write(u, y, rates=(16_000, 16_000)):
    for name, values, rate in zip(PAIR, (u, y), rates, strict=True):
        soundfile.write(name, values, rate, "PCM_16")


def test_clipping_is_counted_and_left_out(cli, rng):
    u = rng.uniform(-0.9, 0.9, 8000)
    y = rooms.played(u, 1.4 * PATH) + rng.normal(0, 0.002, len(u))
    write(u, y.clip(-1, 1))
    cli("fit", *PAIR, "-o", "h.nc", "--no-holdout")
    posterior = tapwise.load("h.nc")
    share = only(posterior, "output-clipped").values["share"]
    assert share == pytest.approx(np.mean(abs(y) >= 1), abs=5e-4)
    assert posterior.delay == 14
    assert_allclose(posterior.mean[:17], 1.4 * PATH, atol=3e-4)


@pytest.mark.slow
def test_a_distorted_sweep_has_a_valid_score(cli, rng):
    u = 0.5 * rooms.probe("sweep", rng, 12_000, 500)
    linear = rooms.played(u, PATH)
    y = rooms.noisy(rng, linear + 0.1 * linear**2, 50)
    write(u, y)
    _, printed = cli("fit", *PAIR, "--taps", 40, "-o", "h.nc")
    attainable = 100 * (1 - np.std(y - linear) / np.std(y))
    assert "Warning" not in printed
    assert tapwise.load("h.nc").held_out_fit == pytest.approx(attainable, abs=1)


@pytest.mark.parametrize("rates", [(48_000, 44_100), (16_000, 48_000)])
def test_different_rates_are_brought_to_the_lower(cli, rng, rates):
    seconds, cycles = [np.arange(rate // 2) / rate for rate in rates], rng.uniform(0, 7000, 600)
    phases = rng.uniform(0, 2 * np.pi, len(cycles))
    u, y = (
        np.sin(2 * np.pi * np.outer(times - delay, cycles) + phases).sum(1) * gain
        for times, delay, gain in zip(seconds, (0, 0.001), (0.01, 0.005), strict=True)
    )
    write(u, y, rates)
    cli("fit", *PAIR, "--taps", 100, "--prior", "tc", "-o", "h.nc")
    frequency = np.array([500, 3000, 6000])
    response = tapwise.load("h.nc").frequency_response(frequency).mean
    assert only(tapwise.load("h.nc"), "rates-differ").values["rate"] == min(rates)
    assert_allclose(response, 0.5 * np.exp(-2j * np.pi * frequency * 0.001), atol=0.002)
    assert "sample rates differ" in cli("fit", *PAIR, "--no-resample")[1]


def test_a_room_is_handed_over_as_wav_csv_and_a_plot(cli, rng):
    u = 0.4 * rooms.probe("sweep", rng, 50_000, 12_000)
    write(u, rooms.noisy(rng, rooms.played(u, 0.5 * rooms.room(rng, 5000), 4000), 40)[:-300])
    status, printed = cli("fit", *PAIR, "-o", "h.nc", "-o", "h.WAV", "-o", "h.csv", "--plot")
    assert status == 0 and "Warning" not in printed
    assert tapwise.load("h.nc").held_out_fit > 97
    posterior, (taps, rate), table = (
        tapwise.load("h.nc"),
        soundfile.read("h.WAV"),
        pd.read_csv("h.csv"),
    )
    assert (posterior.delay, rate) == (4010, 16_000)
    assert_allclose(taps, posterior.mean, rtol=1e-6, atol=np.finfo(np.float32).tiny)
    assert_allclose(table.lag_seconds, posterior.lags / rate)
    assert_allclose(table.upper, posterior.mean + 1.959964 * posterior.std, atol=1e-9)
    assert [axes.get_ylabel() for axes in tapwise.plot(posterior.to_dataset()).axes].count(
        "dB"
    ) == 2
    assert "Trim them" in cli("fit", *PAIR, "--no-trim")[1]


def test_the_noise_that_many_taps_absorb_is_not_taken_for_a_longer_response(rng):
    room = 0.02 * rng.standard_normal(8000) * 10 ** (-3 * np.arange(8000) / 6400)
    sweep = signal.chirp(np.arange(48_000) / 16_000, 20, 3, 7990, "logarithmic", phi=-90)
    u = np.append(0.3 * sweep, np.zeros(16_000))
    y = np.append(np.zeros(4000), signal.fftconvolve(u, np.append(0.3, room)))
    assert tapwise.fit(u, y + 0.01 * rng.standard_normal(len(y))).to_dataset().passed_checks.all()


def test_a_table_names_its_channels_as_text(cli, rng):
    u = rng.standard_normal((400, 2))
    y = signal.lfilter([1, 0.5], 1, u @ [1, -2]) + rng.normal(0, 0.01, 400)
    pd.DataFrame({"=1+1": u[:, 0], "b, c": u[:, 1], "y": y}).to_csv("a.csv", index=False)
    columns = ("a.csv", "--input", 1, "--input", 2, "--output", 3, "--taps", 3)
    for method, rows in (("fit", 6), ("track", 2400)):
        cli(method, *columns, "-o", "h.csv")
        table = pd.read_csv("h.csv")
        means = table.groupby(["input", "lag"])["mean"].mean()
        assert len(table) == rows
        assert_allclose([means["'=1+1"], means["b, c"]], [[1, 0.5, 0], [-2, -1, 0]], atol=0.01)
    assert "needs a sample rate" in cli("fit", *columns, "-o", "h.wav")[1]
    assert "only a fixed, real response" in cli("track", *columns, "-o", "h.wav")[1]
    assert "one of the input files" in cli("fit", *columns, "-o", "h.nc", "-o", "a.csv")[1]


def test_complex_taps_get_a_row_for_each_part(cli, rng):
    u = rng.standard_normal(600).view(complex)
    np.savez("a.npz", u=u, y=(1 - 2j) * u + 0.01 * rng.standard_normal(600).view(complex))
    cli("fit", "a.npz", "--taps", 2, "-o", "h.csv")
    table = pd.read_csv("h.csv").set_index(["part", "lag"])["mean"]
    assert_allclose([table["real", 0], table["imaginary", 0]], [1, -2], atol=0.01)
