"""The directions across the taps that a narrow-band input excites, and the error in the others."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from tapwise.core.constants import EXCERPT_ROWS, STOP_BAND, WHITENING_FLOOR
from tapwise.core.numerics.arrays import Array
from tapwise.ltv.engines.spline.model.design import Design
from tapwise.ltv.engines.spline.model.paths import Paths
from tapwise.ltv.engines.spline.settings import SETTINGS


def tap_gram(design: Design) -> Array:
    """XᴴX of the active taps before whitening, from an even sample of a long record's rows."""
    rows = np.flatnonzero(design.usable)
    stride = 1 + len(rows) * len(design.support) // (16 * EXCERPT_ROWS)
    x = design.tap_rows(rows[:: stride | 1])
    return x.conj().T @ x * (len(rows) / len(x))


def on_excited_directions(design: Design) -> Design:
    """Directions that together hold almost none of the input would only cost time."""
    powers, axes = linalg.eigh(tap_gram(design))
    is_excited = np.cumsum(powers) > WHITENING_FLOOR * powers.sum()
    if is_excited.mean() > SETTINGS.most_band_share:
        return design
    return replace(design, paths=Paths.along(axes[:, is_excited]))


def sizes_if_alone(gram: Array, second_moment: Array) -> Array:
    """The root mean square of each tap's matched filter: its size if there were no other tap."""
    alone = gram / (gram.diagonal().real[:, None] + 1e-300)
    return np.sqrt(np.abs(np.vecdot(alone, alone @ second_moment)))


def unexcited_covariance(gram: Array, second_moment: Array, noise: float) -> Array:
    """Of the error where the input is too weak to correct the prior.

    With the prior covariance P and the Gram matrix G, the estimate lacks (I + P·G / noise)⁻¹ of the
    truth. A narrow band cannot tell which of some neighbouring taps holds a path. So P lets each
    tap be as large as it would be alone.
    """
    powers = linalg.eigvalsh(gram)
    if powers[0] > STOP_BAND * powers.mean():
        return 0 * gram
    prior = np.maximum(sizes_if_alone(gram, second_moment), np.abs(second_moment.diagonal()) ** 0.5)
    ratios, axes = linalg.eigh(prior[:, None] * gram * prior / noise)
    root = prior[:, None] * axes / (1 + ratios.clip(min=0))
    return root @ root.conj().T
