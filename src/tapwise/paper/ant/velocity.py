"""Phase velocity of the simulated pair, by the curve fit of `tapwise.dispersion`."""

from collections.abc import Sequence

import numpy as np

from tapwise.ambient.correlate.stacking import independent_frequencies
from tapwise.ambient.invert.curve import Curve
from tapwise.ambient.model.coherency import Spectra
from tapwise.core.numerics.arrays import Array
from tapwise.paper.ant.curve_fit import fit_curve


def spectrum_of(response: Array, sample_rate: float, band: Sequence[float]) -> tuple[Array, Array]:
    """Frequencies in `band`, and the real spectrum there, which Aki's relation predicts.

    Each causal `response` (…, lag) stands for its symmetric extension.
    """
    lags = np.arange(response.shape[-1])
    frequency = independent_frequencies(len(lags), sample_rate, band)
    cosines = np.cos(2 * np.pi * np.outer(lags / sample_rate, frequency))
    return frequency, (response * np.where(lags > 0, 2.0, 1.0)) @ cosines


def fit_single_pair(
    frequency: Array, spectrum: Array, distance: float, velocity_range: Sequence[float]
) -> Curve:
    spectra = Spectra(frequency, np.array([distance]), spectrum[None])
    return fit_curve(spectra, frequency, np.array(velocity_range))
