"""Phase velocity of the simulated pair, by the curve fit of `tapwise.dispersion`."""

from collections.abc import Sequence

import numpy as np

from tapwise.ambient.curve import Curve, fit_curve
from tapwise.ambient.spectra import Spectra
from tapwise.core.arrays import Array


def fit_single_pair(
    frequency: Array, spectrum: Array, distance: float, velocity_range: Sequence[float]
) -> Curve:
    spectra = Spectra(frequency, np.array([distance]), spectrum[None])
    return fit_curve(spectra, frequency, np.array(velocity_range))
