"""The directions across the taps that the input excites, and the few in which a channel lies.

A path between two samples reaches hundreds of lags, and tracking costs their cube. So the taps are
first fitted as a few Doppler lines each, h(n) = A·b(n), by least squares. The singular vectors of A
that stand above the noise are the paths' directions.
"""

from dataclasses import replace

import numpy as np
from scipy import fft, linalg, ndimage
from scipy.sparse.linalg import LinearOperator, cg

from tapwise.core.align.survey import EXCERPT
from tapwise.core.constants import CLEAR_Z, EXCERPT_ROWS, NOISE_FLOOR, STOP_BAND, WHITENING_FLOOR
from tapwise.core.numerics.arrays import Array
from tapwise.ltv.engines.spline.model.design import Design, Paths
from tapwise.ltv.engines.spline.settings import SETTINGS

MOST_ROWS = EXCERPT // 2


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
    """The covariance of the taps' error where the input is too weak to correct the prior.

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


def on_delay_subspace(design: Design) -> Design:
    """`design` itself, unless it has many complex taps and they need far fewer directions.

    The strongest taps stay free, so that they do not rest on a direction's estimate.
    """
    if not design.signals.is_complex or design.taps <= SETTINGS.most_direct_taps:
        return design
    at = np.flatnonzero(design.usable)
    root, weights, residual = _as_lines(design, at if len(at) <= MOST_ROWS else _spread_out(at))
    noise = np.vdot(residual, residual).real / (len(residual) - weights.size) + NOISE_FLOOR
    axes, sizes, _ = linalg.svd(weights, full_matrices=False)
    # Noise alone has singular values up to this edge (Marchenko and Pastur). A direction near it
    # is mostly noise, which tracking would then find again.
    is_clear = sizes > SETTINGS.noise_margin * np.sqrt(noise) * np.sqrt(weights.shape).sum()
    found = linalg.solve_triangular(root, axes[:, is_clear])
    powers = np.sum(np.abs(linalg.solve_triangular(root, weights)) ** 2, axis=1)
    strongest = np.sort(np.argsort(powers)[-SETTINGS.free_taps :])
    found[strongest] = 0
    directions = np.hstack([np.eye(design.taps)[:, strongest], np.linalg.qr(found)[0]])
    if not is_clear.any() or 2 * directions.shape[1] > design.taps:
        return design
    return replace(design, paths=Paths.along(design.basis.directions @ directions))


def line_residual(design: Design) -> Array:
    """What a few Doppler lines for each tap leave of the first rows, on the signals' time axis."""
    at, residual = np.flatnonzero(design.usable)[:MOST_ROWS], np.zeros(len(design.usable), complex)
    residual[at] = _as_lines(design, at)[2]
    return residual


def _as_lines(design: Design, at: Array) -> tuple[Array, Array, Array]:
    """R with RᴴR the columns' covariance; R·A; and the residual at the rows `at`."""
    rows = design.raw_rows(at)
    x, y = rows[:, :-2], rows[:, -1]
    gram = x.conj().T @ x / len(x)
    root = linalg.cholesky(
        gram + WHITENING_FLOOR * np.eye(len(gram)) * gram.trace().real / len(gram)
    )
    white = linalg.solve_triangular(root, x.T, trans="T").T
    chosen, residual = np.zeros(2 * len(y), bool), y
    for _ in range(2):  # strong paths hide weak ones
        chosen = _with_more_lines(chosen, white, residual)
        weights, residual = _least_squares(white, y, np.flatnonzero(chosen) / len(chosen))
    return root, weights, residual


def _spread_out(rows: Array) -> Array:
    """Stretches from all over a long record, since a path may come and go."""
    pieces = np.array_split(rows, SETTINGS.excerpt_pieces)
    return np.concatenate([piece[: MOST_ROWS // len(pieces)] for piece in pieces])


def _with_more_lines(chosen: Array, x: Array, residual: Array) -> Array:
    """With the Doppler frequencies at which the strongest taps show, on a twice finer grid."""
    cells = np.abs(fft.fft((x.conj().T * residual).astype(np.complex64), len(chosen))) ** 2
    count = min(2 * SETTINGS.free_taps, len(cells))
    power = cells[np.argsort(cells.max(1))[-count:]].sum(0)
    is_clear = power > min(np.median(power) * (1 + CLEAR_Z / count**0.5), 0.999 * power.max())
    # A line that stops at the record's ends needs its neighbours, and each costs a row per tap.
    rank = ndimage.maximum_filter1d(is_clear * power, 7, mode="wrap") + is_clear * power
    best = np.argsort(-np.where(chosen, np.inf, rank))[
        : np.clip(len(x) // (3 * len(cells)), 1, SETTINGS.most_lines)
    ]
    return chosen | (np.isin(np.arange(len(chosen)), best) & (rank > 0))


def _least_squares(x: Array, y: Array, frequencies: Array) -> tuple[Array, Array]:
    """A (tap, line) for orthonormal lines, and the residual. A white `x` needs few steps."""
    lines = np.linalg.qr(np.exp(2j * np.pi * np.outer(np.arange(len(y)), frequencies)))[0]
    x, lines = x.astype(np.complex64), lines.astype(np.complex64)
    adjoint, shape = x.conj().T, (x.shape[1], len(frequencies))

    def output(weights: Array) -> Array:
        return np.sum(x @ weights.reshape(shape).astype(x.dtype) * lines, axis=1)

    def correlation(values: Array) -> Array:
        return (adjoint @ (values[:, None].astype(x.dtype) * lines.conj())).ravel().astype(complex)

    normal = LinearOperator((np.prod(shape),) * 2, lambda a: correlation(output(a)), dtype=complex)
    weights = cg(normal, correlation(y), rtol=WHITENING_FLOOR, maxiter=SETTINGS.subspace_steps)[0]
    return weights.reshape(shape), y - output(weights)
