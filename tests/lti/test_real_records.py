import control
import numpy as np
import pytest

import tapwise
from tapwise.core.quantities import fit_percent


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
    assert "feedback" in posterior.to_dataset().warnings  # it was measured in a loop
    peer = control.markov(y[:1024].T, u[:1024].T, 60, truncate=True)
    simulated = np.array(
        [sum(np.convolve(u[:, i], peer[o, i])[:2048] for i in range(2)) for o in range(2)]
    ).T
    ours, theirs = (
        fit_percent(y[1024:], own[1024:]) for own in (posterior.predict(u).mean, simulated)
    )
    assert np.all(ours > theirs)
