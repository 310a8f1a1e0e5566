import numpy as np
from numpy.testing import assert_allclose

from tapwise.paper.ant.velocity import spectrum_of


def test_a_causal_half_stands_for_its_symmetric_extension(rng):
    half = rng.standard_normal(20)
    frequency, spectrum = spectrum_of(half, 10, (0, 5))
    assert_allclose(frequency, np.fft.rfftfreq(40, 0.1))
    assert_allclose(spectrum, np.fft.rfft([*half, 0, *half[:0:-1]]).real, atol=1e-12)
