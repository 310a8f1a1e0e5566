import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal
from scipy.special import j0

from tapwise.ambient import stacking
from tapwise.ambient.curve import Flag, fit_curve, fit_single_pair
from tapwise.ambient.misfit import Misfit, envelope
from tapwise.ambient.spectra import Spectra
from tapwise.lti.solvers import solve

FREQUENCY = np.arange(3, 91) / 30
VELOCITY = 1500 + 2000 / (1 + FREQUENCY)


@pytest.mark.parametrize("one_bit", [False, True])
def test_both_estimators_put_a_known_delay_at_its_lag(rng, one_bit):
    first = rng.standard_normal((30, 200))
    second, lags = np.roll(first, 7, axis=1), stacking.two_sided_lags(40)
    spectra = (stacking.whitened_spectra(own, one_bit=one_bit) for own in (first, second))
    assert lags[stacking.correlations(*spectra, 200, lags).mean(0).argmax()] == 7
    statistics = stacking.two_way_statistics(first, second, lags, one_bit=one_bit)
    mir = solve(
        statistics, {"solver": "exact", "noise": "residual", "prior_scale": 1}, pairs=30
    ).mean
    assert sorted(lags[k] for k in np.argsort(mir)[-2:]) == [-7, 7]


@pytest.mark.parametrize("length", [150, 151])
def test_envelope_is_scipys(rng, length):
    values = rng.standard_normal((3, length))
    assert_allclose(envelope(values), abs(signal.hilbert(values)))


def test_misfit_is_small_for_the_true_response_and_ruined_by_one_sample():
    frequency = np.fft.rfftfreq(6000, 1 / 20)
    symmetric = np.fft.irfft(j0(2 * np.pi * frequency * 9000 / 2500))
    causal = symmetric[:300] * np.where(np.arange(300), 1, 0.5)
    misfit = Misfit(300, 20, 9000, np.linspace(500, 5000, 226), [0.1, 3.0])
    truth = np.full(44, 2500.0)
    assert misfit.along(causal, truth).mean() < 0.05
    assert misfit.along(np.roll(causal, 1), truth).mean() > 0.25
    assert_allclose(misfit.map(causal)[100], misfit.along(causal, truth))


def test_a_causal_half_stands_for_its_symmetric_extension(rng):
    half = rng.standard_normal(20)
    whole = np.concatenate([half[:0:-1], half])
    expected = np.fft.rfft(np.fft.ifftshift(whole)).real
    frequency = np.fft.rfftfreq(39, 0.1)
    assert_allclose(
        stacking.real_spectrum(half, np.arange(20), frequency, 10), expected, atol=1e-12
    )
    assert_allclose(
        stacking.real_spectrum(whole, np.arange(-19, 20), frequency, 10), expected, atol=1e-12
    )


def test_curve_is_found_without_skipping_a_cycle_and_its_bands_cover(rng):
    covered = []
    for _ in range(12):
        spectrum = np.exp(-FREQUENCY / 4) * j0(
            2 * np.pi * FREQUENCY * 9000 / VELOCITY
        ) + rng.normal(0, 0.02, 88)
        curve = fit_single_pair(FREQUENCY, spectrum, 9000, [500, 5000])
        assert np.mean(abs(curve.velocity / VELOCITY - 1)) < 0.005
        covered.append((curve.lower < VELOCITY) & (curve.upper > VELOCITY))
    assert np.mean(covered) > 0.88


def test_high_frequencies_alone_are_ambiguous_until_a_reference_is_given(rng):
    frequency, velocity = FREQUENCY[20:45], VELOCITY[20:45]
    values = j0(2 * np.pi * frequency * 9000 / velocity) + rng.normal(0, 0.02, (1, 25))
    spectra, limits = Spectra(frequency, np.array([9000.0]), values), np.array([500.0, 5000.0])
    blind = fit_curve(spectra, frequency, limits)
    guided = fit_curve(spectra, frequency, limits, np.column_stack([frequency, 1.03 * velocity]))
    assert np.all(blind.flags & Flag.OTHER_BRANCH)
    assert np.all((blind.lower < velocity) & (velocity < blind.upper))
    assert_allclose(guided.velocity, velocity, rtol=0.01)


def test_long_wavelengths_are_flagged(rng):
    spectrum = j0(2 * np.pi * FREQUENCY * 1500 / VELOCITY) + rng.normal(0, 0.01, 88)
    flags = fit_single_pair(FREQUENCY, spectrum, 1500, [500, 5000]).flags
    assert np.all(flags[FREQUENCY < 0.4] & Flag.WAVELENGTH_TOO_LONG)
    assert not flags[FREQUENCY > 0.7].any()
