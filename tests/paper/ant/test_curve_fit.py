import numpy as np
from numpy.testing import assert_allclose
from scipy.special import j0

from tapwise.ambient.invert.curve import Flag
from tapwise.ambient.model.coherency import Spectra
from tapwise.paper.ant.curve_fit import fit_curve
from tapwise.paper.ant.velocity import fit_single_pair

FREQUENCY = np.arange(3, 91) / 30
VELOCITY = 1500 + 2000 / (1 + FREQUENCY)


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
