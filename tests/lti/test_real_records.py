import re

import control
import numpy as np
import pandas as pd
import pytest
import soundfile
from expect import codes
from scipy import io

import tapwise
from benchmarks.generators import measured_plants, rooms
from tapwise.core.results.quantities import coverage, fit_percent

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("taps", [None, 50])
def test_dryer(real_data, taps):
    u, y = np.loadtxt(real_data / "sysid/dryer.dat").T
    posterior = tapwise.fit(u[:500], y[:500], taps=taps)
    assert posterior.delay == 3
    assert fit_percent(y[500:], posterior.predict(u).mean[500:]) >= 88


def test_heater_step(real_data):
    _, u, y = np.loadtxt(real_data / "sysid/tclab_step.csv", delimiter=",").T
    posterior = tapwise.fit(u, y)
    assert posterior.gain.mean == pytest.approx(0.363, abs=0.015)
    assert posterior.modes().time_constant.max() == pytest.approx(136, rel=0.1)


@pytest.mark.parametrize("taps", [[], ["--taps", 20]])
def test_gas_furnace(real_data, cli, taps):
    status, _ = cli(
        "fit",
        real_data / "sysid/gas-furnace.csv",
        "--input",
        "InputGasRate",
        "--output",
        "CO2",
        "-o",
        "gas.nc",
        *taps,
    )
    posterior = tapwise.load("gas.nc")
    box_jenkins = [-0.53, -0.67, -0.89, -0.51]
    assert status == 0
    assert posterior.delay == 3
    assert np.all(abs(posterior.mean[3:7] - box_jenkins) < 1.96 * posterior.std[3:7])


@pytest.mark.parametrize("options", [{}, {"taps": 60, "noise_order": 0}])
def test_cd_arm_simulates_as_well_as_control_markov(real_data, options):
    table = np.loadtxt(real_data / "sysid/CD_player_arm.dat")
    u, y = np.split(table - table[:1024].mean(0), 2, axis=1)
    with pytest.warns(tapwise.TapwiseWarning):
        posterior = tapwise.fit(u[:1024], y[:1024], **options)
    assert "feedback-unmodelled" in codes(posterior)  # it was measured in a loop
    peer = control.markov(y[:1024].T, u[:1024].T, 60, truncate=True)
    simulated = np.array(
        [sum(np.convolve(u[:, i], peer[o, i])[:2048] for i in range(2)) for o in range(2)]
    ).T
    ours, theirs = (
        fit_percent(y[1024:], prediction[1024:])
        for prediction in (posterior.predict(u).mean, simulated)
    )
    assert np.all(ours > theirs)


def test_one_hammer_hit_simulates_another(real_data):
    first, second = (np.load(real_data / f"sysid/hammer_{hit}.npy")[1:] for hit in (1, 2))
    assert fit_percent(second[1], tapwise.fit(*first).predict(second[0]).mean) >= 91


def audio(folder, name):
    return (
        soundfile.read(folder / f"audio/{name}_{role}.wav")[0] for role in ("played", "recorded")
    )


def test_a_sweep_in_a_room(real_data):
    u, y = audio(real_data, "sweep")
    posterior = tapwise.fit(u, y)
    assert abs(posterior.delay - 24_493) <= 2
    assert rooms.decibels_explained(y, posterior.predict(u).mean) >= 28


def test_speech_and_its_echo(real_data):
    u, y = audio(real_data, "speech")
    hidden = np.flatnonzero(np.arange(len(u)) % 5120 // 512 == 5)
    posterior = tapwise.fit(u, np.where(np.isin(np.arange(len(y)), hidden), np.nan, y))
    assert abs(posterior.to_dataset().drift_ppm + 125) <= 3
    assert rooms.decibels_explained(y[hidden], posterior.predict(u).mean[hidden]) >= 19


@pytest.mark.parametrize("decibels", [0, 20])
def test_a_measured_room_as_the_truth(real_data, rng, decibels):
    h = io.loadmat(real_data / "audio/room_response.mat", simplify_cells=True)["data"]["ir"][:, 0]
    u = rng.standard_normal(4 * len(h))
    y = rooms.noisy(rng, rooms.played(u, h), decibels)
    posterior = tapwise.fit(u, y)
    error = rooms.squared_error(h, posterior.lags, posterior.mean)
    assert error <= rooms.best_deconvolution_error(u, y, h) / 2
    truth = rooms.at_lags(h, posterior.lags)
    assert 0.9 <= coverage(posterior.mean, posterior.std, truth, 0.95) <= 0.98


def test_one_hit_on_close_modes_simulates_the_other(real_data):
    force, response = (np.split(side, 2) for side in measured_plants.two_hits(real_data))
    posterior = tapwise.fit(force[0][:, 0], response[0], sample_rate=1 / 0.000977)
    assert fit_percent(response[1], posterior.predict(force[1][:, 0]).mean) >= 92
    frequency = posterior.modes().frequency.values
    assert frequency[(frequency > 18) & (frequency < 23)] == pytest.approx([19.75, 21.1], abs=0.06)


def test_a_beams_modes_are_printed_although_its_gain_is_in_doubt(real_data, cli):
    columns = "--input", "Time_chan_1", "--output", "Time_chan_2", "--sample-rate", 1280
    printed = cli("fit", real_data / "sysid/beam_hit.mat", *columns, "--no-holdout")[1]
    frequencies = np.array(re.findall(r"mode +([\d.]+) ± \S+ Hz", printed), float)
    assert all(abs(frequencies / mode - 1).min() < 0.002 for mode in (34.06, 212.1, 579.0))


@pytest.mark.filterwarnings("ignore::tapwise.TapwiseWarning")
def test_groundwater_read_every_two_weeks_under_daily_weather(real_data):
    rain, evaporation, head = (
        pd.read_csv(real_data / f"plants/{name}_nb1.csv", index_col=0, parse_dates=True)[name]
        for name in ("rain", "evap", "head")
    )
    gain = tapwise.fit(pd.concat([rain, evaporation], axis=1).dropna(), head).gain
    # Least squares with one time constant gives these, and has errors of its own.
    assert gain.mean == pytest.approx([619, -870], rel=0.2)
    # A fit that passes through all 644 readings has a band of 0.1%.
    assert np.all((gain.std > 0.02 * abs(gain.mean)) & (gain.std < 0.3 * abs(gain.mean)))
