"""What `tapwise fit` prints and scores for the tests that engineers run."""

import re

import numpy as np
import pandas as pd
import pytest
from expect import codes, only
from faults import RESONANT, broadband, hammer, lag, loop, step
from scipy import signal

import tapwise


def write(u, y, **more):
    pd.DataFrame({**more, "u": u, "y": y}).to_csv("a.csv", index=False)


def test_the_summary_is_in_the_files_time_unit(cli):
    write(*step(0, lag(60, 0.7, 11), 30), **{"time (min)": np.arange(600) / 2})
    status, printed = cli("fit", "a.csv", "-o", "a.nc")
    gain, band = map(float, re.search(r"gain +(\S+) ± (\S+),", printed).groups())
    assert status == 0 and "Warning" not in printed
    assert abs(gain - 0.7) < 2 * band < 0.01
    assert float(re.search(r"time constant +(\S+) ± \S+ min", printed)[1]) == pytest.approx(
        30, 0.01
    )
    assert re.search(
        r"dead time \S+ ± \S+ min\n.*\n +delay +11 samples \(5.5 min\), from u\n", printed
    )
    first, second = tapwise.plot(tapwise.load("a.nc")).axes[1:3]
    assert [line.get_label() for line in first.lines] == ["measured", "simulated"]
    assert np.std(second.lines[0].get_ydata()) == pytest.approx(0.1, rel=0.1)


def sweep():
    u = signal.chirp(np.arange(2000), 0.001, 2000, 0.2, "logarithmic")
    return u, RESONANT(u) + np.random.default_rng(0).normal(0, 0.02, len(u))


@pytest.mark.parametrize(
    "record",
    [lambda: step(0, lag(100), 3), lambda: hammer(0, [0.1], 0.02, 1024), sweep],
    ids=["step", "hit", "sweep"],
)
def test_the_held_out_fit_is_valid(cli, record):
    write(*record())
    _, printed = cli("fit", "a.csv", "-o", "a.nc")
    score = tapwise.load("a.nc").held_out_fit
    assert "Warning" not in printed
    assert score > 93
    assert float(re.search(r"held-out fit +(\S+)%", printed)[1]) == pytest.approx(score, abs=0.1)


def test_a_failed_fit_gives_no_gain_or_delay(cli):
    write(*loop(0, lag(9, 2.0)))
    _, printed = cli("fit", "a.csv")
    assert "not reliable" in printed
    assert not re.search(r"(?m)^  (gain|delay|time constant)", printed)


def test_a_poor_held_out_fit_warns(cli):
    u, y = broadband(0)
    write(u, y + 2.0 * (np.arange(len(y)) > 950))
    _, printed = cli("fit", "a.csv", "-o", "a.nc")
    assert f"Warning: {only(tapwise.load('a.nc'), 'poor-held-out-fit')}" in printed


@pytest.mark.parametrize("method", [["fit"], ["track", "--taps", 30]])
def test_decimation_keeps_the_gain_and_the_time_scale(cli, method):
    rng = np.random.default_rng(0)
    u = np.repeat(rng.standard_normal(300), 23)
    y = lag(45, 2.0)(u) + rng.normal(0, 0.1, len(u))
    y[1000] = -9999
    write(u, y, time=np.arange(len(u)) / 100)
    status, printed = cli(*method, "a.csv", "--decimate", 10, "--no-holdout", "-o", "a.nc")
    posterior = tapwise.load("a.nc")
    assert status == 0 and "at 10 Hz" in printed
    assert printed.count("Warning") == 1
    assert only(posterior, "no-reading-code").values["first_row"] == 1001
    assert np.mean(posterior.mean.sum(-1)) == pytest.approx(2, abs=0.03)
    if method == ["fit"]:
        assert float(posterior.modes().time_constant[0]) == pytest.approx(0.45, rel=0.03)


def test_decimation_refuses_or_warns(cli):
    write(*hammer(0, [0.2], 0.01, 1024))
    assert "at least 1" in cli("fit", "a.csv", "--decimate", 0)[1]
    assert "leaves too few" in cli("fit", "a.csv", "--decimate", 500)[1]
    cli("fit", "a.csv", "--decimate", 4, "--no-holdout", "-o", "a.nc")
    assert "aliased-peak" in codes(tapwise.load("a.nc"))
