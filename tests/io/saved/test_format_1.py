"""Files that release 0.1 wrote open, whole. Never regenerate those in `format_1/`."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from stations import true_velocity

import tapwise
from tapwise.io.saved import netcdf

FOLDER = Path(__file__).parent / "format_1"
NAMES = ["fit", "track", "fit_complex_two_by_two", "dispersion"]
# The true taps (output, input, lag) and levels behind fit_complex_two_by_two.nc.
COMPLEX_TAPS = np.array(
    [[[1, 0.5j, 0, 0], [0, -0.5, 0.25, 0]], [[0, 0, 1j, 0], [0.5 + 0.5j, 0, 0, 0]]]
)
COMPLEX_LEVELS = np.array([2 - 1j, -3])


@pytest.mark.parametrize("name", NAMES)
def test_all_that_was_stored_is_read_and_can_be_shown(name):
    stored = xr.load_dataset(FOLDER / f"{name}.nc", engine="h5netcdf", decode_timedelta=False)
    assert stored.format_version == 1
    result = netcdf.read(FOLDER / f"{name}.nc")
    for variable in stored.variables:
        xr.testing.assert_equal(result[variable].variable, stored[variable].variable)
    assert stored.attrs.keys() <= result.attrs.keys()
    assert ("Phase velocity" if name == "dispersion" else "taps") in tapwise.summary(result)
    assert tapwise.plot(result).axes


@pytest.mark.parametrize("kind", ["fit", "track"])
def test_a_real_posterior_predicts(kind):
    """They hold posteriors of y = u + u[n-1]/2 + 3 in noise of 0.01, for 100 samples of white u."""
    posterior = tapwise.load(FOLDER / f"{kind}.nc")
    predicted = posterior.predict(np.tile([1.0, -1.0], 50))
    assert_allclose(predicted.mean[4:], np.tile([3.5, 2.5], 48), atol=0.01)
    assert np.all((predicted.std[4:] > 1e-4) & (predicted.std[4:] < 0.01))
    assert posterior.draw(2).shape == (2, *posterior.mean.shape)


def test_a_fit_gets_its_gain_and_has_no_modes():
    posterior = tapwise.load(FOLDER / "fit.nc")
    assert posterior.gain.std == pytest.approx(posterior.step_response().std[-1])
    assert abs(posterior.gain.mean - 1.5) < 3 * posterior.gain.std
    assert posterior.modes().sizes["mode"] == 0
    assert posterior.to_control().dcgain() == pytest.approx(posterior.gain.mean)


def test_a_complex_two_by_two_posterior_predicts_and_saves_again(rng, tmp_path):
    """It is from 300 samples at 8 Hz of white input, in noise of 0.01."""
    tapwise.load(FOLDER / "fit_complex_two_by_two.nc").save(tmp_path / "again.nc")
    posterior = tapwise.load(tmp_path / "again.nc")
    assert_allclose(posterior.mean, COMPLEX_TAPS, atol=0.003)
    assert_allclose(posterior.delay, [[0, 1], [2, 0]])
    assert_allclose(posterior.draw(4000, seed=0).std(0), posterior.std, rtol=0.05)
    assert_allclose(
        posterior.frequency_response([0.0]).mean[..., 0], COMPLEX_TAPS.sum(2), atol=0.01
    )
    u = rng.standard_normal((50, 4)).view(complex)
    history = np.stack([np.roll(u, lag, axis=0) for lag in range(4)], axis=2)
    expected = np.einsum("oik,tik->to", COMPLEX_TAPS, history) + COMPLEX_LEVELS
    predicted = posterior.predict(u)
    assert np.all(abs(predicted.mean - expected)[3:] < 4 * predicted.std[3:])
    assert predicted.std[3:].max() < 0.01


def test_a_dispersion_curve_holds_the_simulated_velocity():
    """It is from three of the stations of `stations.simulate`, over 600 s."""
    curve = netcdf.read(FOLDER / "dispersion.nc")
    error = (curve.velocity / true_velocity(curve.frequency) - 1).where(curve.resolved)
    assert curve.resolved.mean() > 0.8
    assert abs(error).median() < 0.02


def test_a_track_gets_a_law_from_what_it_holds():
    law = tapwise.load(FOLDER / "track.nc").law
    assert np.all(abs(law.mean[:2] - [1, 0.5]) < 4 * law.mean_std[:2])
    assert 0 < law.covariance.trace() < 1e-4
    assert_allclose(
        law.simulate(np.tile([1.0, -1.0], 200), 0)[4:], np.tile([3.5, 2.5], 198), atol=0.06
    )
    frequency, power = law.doppler_spectrum()
    assert power.sum() * (frequency[1] - frequency[0]) == pytest.approx(law.covariance.trace())
