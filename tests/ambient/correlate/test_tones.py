import numpy as np
import pytest
from scipy import signal

from tapwise.ambient.correlate.sums import without_tones
from tapwise.ambient.correlate.windows import taper

TIME, PASSBAND = np.arange(400) / 400, np.ones(201)


@pytest.mark.parametrize("size", [1, 100])
def test_a_tone_is_taken_out_with_its_skirts(size, rng):
    noise = rng.standard_normal((40, 400)) * taper(TIME)
    tone = size * np.sin(2 * np.pi * (70.4 * TIME + rng.random((40, 1)))) * taper(TIME)
    cleared, tonal = without_tones(noise + tone, PASSBAND)
    assert np.flatnonzero(tonal).tolist() == [69, 70, 71, 72]
    assert np.corrcoef(cleared.ravel(), noise.ravel())[0, 1] > 0.98


@pytest.mark.parametrize("count", [2, 8, 64])
def test_noise_and_a_resonance_of_the_ground_are_left_alone(count, rng):
    resonant = signal.lfilter(*signal.iirpeak(0.2, 6), rng.standard_normal((count, 400)))
    windows = (10 * resonant + rng.standard_normal((count, 400))) * taper(TIME)
    cleared, tonal = without_tones(windows, PASSBAND)
    assert cleared is windows
    assert not tonal.any()
