"""The summary, the plot and the export suit the kind of test, in a notebook too."""

import re

import matplotlib
import numpy as np
import pandas as pd
import pytest
import pyuff
import xarray as xr
from jupyter_client.manager import start_new_kernel
from numpy.testing import assert_allclose
from scipy import signal

import tapwise
from tapwise.present.units import time_unit

RATE, MODES, DAMPING = 512, (20.0, 21.5, 90.0), 0.004


def series(values, name, unit, rate=1.0):
    time = "time", np.arange(len(values)) / rate, {"units": "s"}
    return xr.DataArray(values, {"time": time}, name=name, attrs={"units": unit})


def panels(result):
    return {axes.get_title("left"): axes for axes in tapwise.plot(result).axes}


def heated(rng, slope=0.0):
    """0.7 K/W, 40 days and 6.5 days, logged daily."""
    u, lags = np.repeat([0.0, 10, 2, 8, 0], 160), np.arange(-1, 800)
    taps = np.diff(-0.7 * np.expm1(-np.maximum(lags - 6.5, 0) / 40))
    y = np.convolve(u, taps)[:800] + slope * np.arange(800) + rng.normal(0, 0.05, 800)
    return tapwise.fit(series(u, "heater", "W", 1 / 86400), series(y, "soil", "K", 1 / 86400))


def test_a_lag_with_a_dead_time_gets_one_line_in_natural_units(rng):
    printed = tapwise.summary(heated(rng))
    number = r"(\S+) ± (\S+)"
    line = rf"first order +gain {number} K/W, time constant {number} days, dead time {number} days"
    values, half_widths = np.array(re.search(line, printed).groups(), float).reshape(3, 2).T
    assert np.all(np.abs(values - [0.7, 40, 6.5]) < 1.5 * half_widths)
    assert np.all(half_widths < [0.02, 2, 1])
    assert "± is a 95% band" in printed and "1 day apart" in printed and "e+" not in printed


@pytest.mark.parametrize("denominator", [[1, -1.6, 0.8], np.poly([0.9] * 8)], ids=["rings", "slow"])
def test_a_plant_that_is_not_first_order_gets_no_such_line(rng, denominator):
    u = np.repeat(rng.standard_normal(12), 100)
    y = signal.lfilter([0, np.sum(denominator)], denominator, u) + rng.normal(0, 0.01, 1200)
    assert "first order" not in tapwise.summary(tapwise.fit(u, y))


@pytest.mark.parametrize(
    ("seconds", "file_unit", "unit"),
    [
        (2e-5, "s", "μs"),
        (145, "s", "s"),
        (1.6e7, "s", "days"),
        (9e3, "ms", "min"),
        (60, "min", "min"),
    ],
)
def test_times_come_in_a_unit_that_suits_them(seconds, file_unit, unit):
    assert (
        time_unit(xr.Dataset(attrs={"sample_rate": 1, "time_unit": file_unit}), seconds)[1] == unit
    )


def test_a_trend_is_drawn_apart_from_the_response(rng):
    before = dict(matplotlib.rcParams)
    shown = panels(heated(rng, slope=0.005))
    lines = {line.get_label(): line.get_ydata() for line in shown["Output: soil"].lines}
    assert np.ptp(lines["trend"]) == pytest.approx(4, rel=0.1)
    assert lines["response alone"][-1] == pytest.approx(0.1, abs=0.3)
    assert np.ptp(shown["Input: heater"].lines[0].get_ydata()) == pytest.approx(10)
    assert shown["Phase"].get_xlim()[0] >= 1 / 800
    assert shown["Phase"].get_xlabel() == "Frequency (cycles per day)"
    assert dict(matplotlib.rcParams) == before


@pytest.mark.parametrize(("units", "count"), [(("W", "W"), 1), (("W", "degC"), 2)])
def test_only_inputs_of_one_unit_share_axes(rng, units, count):
    u = rng.standard_normal((2, 300))
    inputs = xr.merge([series(*each) for each in zip(u, "ab", units, strict=True)])
    posterior = tapwise.fit(inputs, u[0] + 2 * u[1] + rng.normal(0, 0.01, 300), taps=3)
    titles = [axes.get_title("left") for axes in tapwise.plot(posterior).axes]
    assert titles.count("Step response") == sum(t.startswith("Input") for t in titles) == count


@pytest.fixture(scope="module")
def hit():
    time, u = np.arange(20_000) / RATE, np.zeros(4096)
    turns = 2 * np.pi * np.outer(MODES, time)
    taps = np.sum(np.exp(-DAMPING * turns) * np.sin(turns), axis=0) / RATE
    u[40:45] = [20, 70, 100, 70, 20]
    y = np.convolve(u, taps)[:4096] + np.random.default_rng(0).normal(0, 0.002, 4096)
    return tapwise.fit(series(u, "7-Z", "N", RATE), series(y, "12+Z", "m/s^2", RATE)), taps


@pytest.mark.xdist_group("hit")
def test_a_hit_gets_its_close_modes_its_phase_and_its_coherence(hit):
    shown = panels(hit[0])
    marks = sorted(float(text.get_text()) for text in shown["Frequency response"].texts)
    assert marks == pytest.approx(MODES, abs=0.05)
    assert shown["Phase"].get_xlim()[1] < 0.9 * RATE / 2  # the hit has no power beyond
    (line,) = next(axes for title, axes in shown.items() if title.startswith("Coherence")).lines
    at_mode, beyond = (np.abs(line.get_xdata() - hertz) < 2 for hertz in (90, 240))
    assert line.get_ydata()[at_mode].min() > 0.99 and line.get_ydata()[beyond].mean() < 0.2


@pytest.mark.xdist_group("hit")
def test_the_frequency_response_is_exported(hit, tmp_path):
    posterior, taps = hit
    tapwise.export(posterior, tmp_path / "h.csv", "frf")
    table = pd.read_csv(tmp_path / "h.csv")
    near = table[(table.frequency > 15) & (table.frequency < 100)]
    true = signal.freqz(taps, worN=near.frequency.values, fs=RATE)[1]
    assert np.median(np.abs((near.real + 1j * near.imaginary) / true - 1)) < 0.02
    assert np.mean((near.magnitude_lower < abs(true)) & (abs(true) < near.magnitude_upper)) > 0.7
    assert_allclose(np.cos(np.radians(table.phase)) * table.magnitude, table.real, atol=1e-5)

    for _ in range(2):  # a second export replaces the first
        tapwise.export(posterior, tmp_path / "h.uff", "frf")
    record = pyuff.UFF(str(tmp_path / "h.uff")).read_sets()
    assert_allclose(record["x"], table.frequency, rtol=1e-5)
    assert_allclose(record["data"], table.real + 1j * table.imaginary, atol=1e-7)
    fields = ["func_type", "rsp_node", "rsp_dir", "ref_node", "ref_dir", "ordinate_spec_data_type"]
    assert [record[field] for field in fields] == [4, 12, 3, 7, -3, 12]
    assert record["orddenom_axis_units_lab"] == "N"


def test_the_command_exports_every_channel_and_refuses_early(cli, rng):
    u = rng.standard_normal((300, 2))
    y = u @ [1, 2] + rng.normal(0, 0.01, 300)
    pd.DataFrame({"=a": u[:, 0], "ł": u[:, 1], "y": y}).to_csv("a.csv", index=False)
    command = ("fit", "a.csv", "--input", 1, "--input", 2, "--output", 3, "--taps", 2)
    assert "needs frequencies in Hz" in cli(*command, "--frf", "h.uff")[1]
    assert "End it in .csv or .uff" in cli(*command, "--frf", "h.txt")[1]
    assert cli(*command, "--sample-rate", 50, "--frf", "h.csv", "--frf", "h.unv")[0] == 0
    gains = pd.read_csv("h.csv").groupby("input").magnitude.mean().to_dict()
    assert gains == pytest.approx({"'=a": 1, "ł": 2}, abs=0.01)
    assert [record["ref_node"] for record in pyuff.UFF("h.unv").read_sets()] == [1, 2]


@pytest.mark.parametrize("call", [tapwise.summary, tapwise.plot])
def test_something_else_than_a_result_is_refused(call):
    with pytest.raises(tapwise.TapwiseError, match="was given ndarray"):
        call(np.zeros(3))


@pytest.mark.slow
def test_a_result_shows_itself_in_a_real_kernel(tmp_path):
    manager, client = start_new_kernel(kernel_name="python3", cwd=tmp_path)

    def shown(code):
        messages = []
        client.execute_interactive(code, output_hook=messages.append, timeout=120)
        (result,) = (m["content"] for m in messages if m["msg_type"] == "execute_result")
        return result["data"]

    try:
        summary = shown(
            "import numpy as np, tapwise\n"
            "u, noise = np.random.default_rng(0).standard_normal((2, 500))\n"
            "result = tapwise.fit(u, np.clip(2 * u + 0.1 * noise, -3, 3), taps=2)\n"
            "result"
        )["text/plain"]
        assert re.search(r"\n  gain +[\d.]+ ± ", summary) and "\nWarning: " in summary
        assert summary.startswith(shown("tapwise.summary(result)")["text/plain"])
        assert "image/png" in shown("tapwise.plot(result)")
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
