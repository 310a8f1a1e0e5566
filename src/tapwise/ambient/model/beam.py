"""A beam: noise from one source, too narrow and strong for a few harmonics to describe.

Its power over direction is a von Mises lobe, exp(κ·cos(θ - heading)), of concentration κ.
"""

import numpy as np
from scipy.special import softmax

from tapwise.core.numerics.arrays import Array

# The prior: any heading, which turns slowly, and a lobe from a few degrees to a quadrant wide.
HEADING_SPREAD, TURN_SPREAD = 5.0, 0.4  # radians, and radians per e-fold of frequency
USUAL_CONCENTRATION, CONCENTRATION_SPREAD = 20.0, 1.2
HEADINGS = 72


def lobe(angles: Array, heading: Array, log_concentration: Array) -> Array:
    """(frequency, 3, angle): the shares of power, and their slopes by the last two arguments."""
    concentration = USUAL_CONCENTRATION * np.exp(log_concentration)
    exponent = concentration * np.cos(angles - heading)
    share = softmax(exponent, axis=1)[:, None]
    slopes = np.stack([concentration * np.sin(angles - heading), exponent], axis=1)
    return np.hstack([share, share * (slopes - slopes @ share.mT)])


def likeliest_heading(weighted: Array, phase: Array, azimuth: Array) -> float:
    """The heading of the plane wave that best fits the `weighted` coherency (frequency, pair)."""
    # Off the axes, where a line's derivative by the heading would vanish.
    headings = azimuth[0] + 2 * np.pi * (np.arange(HEADINGS) - HEADINGS / 2 + 0.5) / HEADINGS
    matches = [
        np.vdot(np.exp(-1j * phase * np.cos(heading - azimuth)), weighted).real
        for heading in headings
    ]
    return float((headings[np.argmax(matches)] + np.pi) % (2 * np.pi) - np.pi)
