"""A global search for starting curves, so that the fit does not settle a cycle off.

Curves are piecewise linear in log velocity against log frequency. Each piece is scored by how well
J0 with its own amplitude fits that part of the band, and dynamic programming finds the best curve
through every node of the grid.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tapwise.ambient.model.coherency import Spectra
from tapwise.core.numerics.arrays import Array

PIECES_PER_OCTAVE = 3
PHASE_STEP = 1.0  # most radians between grid velocities, for the longest pair
GRID_SIZES = (150, 1500)
# d log c / d log f. Velocity mostly falls with frequency, and group velocity is positive.
SLOPE_RANGE = (-2.0, 0.2)
USUAL_SLOPE, SLOPE_SPREAD = -0.2, 0.4
PEAKS_PER_KNOT = 4
MOST_CANDIDATES = 16
JUMPS_AT_ONCE = 48  # so that their sums stay in the cache


def candidate_curves(spectra: Spectra, variance: Array, velocity_range: Array) -> list[Array]:
    """Distinct log-velocity curves over `spectra.frequency`, best first."""
    log_frequency = np.log(spectra.frequency)
    pieces = max(2, round(PIECES_PER_OCTAVE * np.ptp(log_frequency) / np.log(2)))
    knots, width = np.linspace(log_frequency[0], log_frequency[-1], pieces + 1, retstep=True)
    grid = _velocity_grid(spectra, velocity_range)
    step = grid[1] - grid[0]
    jumps = np.arange(int(SLOPE_RANGE[0] * width / step), int(SLOPE_RANGE[1] * width / step) + 1)
    # Spread over the pieces, so that the slope prior counts once for the whole curve.
    slope_cost = 0.5 * ((jumps * step / width - USUAL_SLOPE) / SLOPE_SPREAD) ** 2 / pieces

    product, power = spectra.match(np.exp(grid), variance)
    position = (log_frequency - knots[0]) / width
    piece_of = np.minimum(position.astype(int), pieces - 1)
    scores = []
    for piece in range(pieces):
        inside = piece_of == piece
        fit = _piece_scores(product[inside], power[inside], position[inside] - piece, jumps)
        scores.append(fit - slope_cost[:, None])

    curves: list[Array] = []
    for path in _best_paths(scores, jumps):
        curve = np.interp(log_frequency, knots, grid[path])
        if not curves or phase_gap(spectra, curve, np.array(curves)).max(1).min() > np.pi:
            curves.append(curve)
        if len(curves) == MOST_CANDIDATES:
            break
    return curves


def neighbouring_branches(spectra: Spectra, log_velocity: Array) -> list[Array]:
    """The curves a whole cycle to either side, for the longest pair."""
    phase = spectra.phase(np.exp(log_velocity)).max(0)
    shifted = (np.maximum(phase + shift, phase / 3) for shift in (-2 * np.pi, 2 * np.pi))
    return [log_velocity + np.log(phase / other) for other in shifted]


def phase_gap(spectra: Spectra, first: Array, second: Array) -> Array:
    """How far apart two log-velocity curves are, in radians over the longest pair."""
    slowness_gap = np.abs(np.exp(-first) - np.exp(-second))
    return 2 * np.pi * spectra.distance.max() * spectra.frequency * slowness_gap


def _velocity_grid(spectra: Spectra, velocity_range: Array) -> Array:
    low, high = np.log(velocity_range)
    steps = (high - low) * spectra.phase(velocity_range[0]).max() / PHASE_STEP
    return np.linspace(low, high, int(np.clip(steps, *GRID_SIZES)))


def _piece_scores(product: Array, power: Array, fractions: Array, jumps: Array) -> Array:
    """The log-likelihood gain of each straight piece: (jump, starting node)."""
    nodes = product.shape[1]
    # These sums are most of the search, and single precision is enough to rank curves.
    unit = power.max(initial=0) or 1.0
    rows = np.array([product / np.sqrt(unit), power / unit], np.float32)
    padded = np.pad(rows, ((0, 0), (0, 0), (-jumps[0], jumps[-1])))
    shifted = sliding_window_view(padded, nodes, axis=2)
    shifts = np.rint(np.outer(fractions, jumps)).astype(int) - jumps[0]
    gains = np.empty((len(jumps), nodes), np.float32)
    for start in range(0, len(jumps), JUMPS_AT_ONCE):
        batch = slice(start, start + JUMPS_AT_ONCE)
        sums = np.zeros((2, *gains[batch].shape), np.float32)
        for row, shift in enumerate(shifts[:, batch]):
            sums[0] += shifted[0, row, shift]
            sums[1] += shifted[1, row, shift]
        gains[batch] = 0.5 * np.maximum(sums[0], 0) ** 2 / (sums[1] + 1e-30)
    return gains


def _best_paths(scores: list[Array], jumps: Array) -> list[Array]:
    """The best path through each of the highest peaks at each knot, best first."""
    count, margin = scores[0].shape[1], np.abs(jumps).max()
    # The best total up to each knot's nodes, and from them on. Margins rule out leaving the grid.
    before, after = np.full((2, len(scores) + 1, count + 2 * margin), -np.inf)
    inside = slice(margin, margin + count)
    before[0, inside] = after[-1, inside] = 0
    for knot, score in enumerate(scores):
        for jump, arriving in zip(jumps, score + before[knot, inside], strict=True):
            reached = before[knot + 1, margin + jump :][:count]
            np.maximum(reached, arriving, out=reached)
        before[knot + 1, :margin] = before[knot + 1, margin + count :] = -np.inf
    for knot in reversed(range(len(scores))):
        onward = sliding_window_view(after[knot + 1], count)[margin + jumps[0] :][: len(jumps)]
        after[knot, inside] = (scores[knot] + onward).max(0)

    knots, nodes, totals = _highest_peaks((before + after)[:, inside])
    paths = np.tile(nodes, (len(before), 1))
    for knot, score in enumerate(scores):
        on = knots <= knot
        onward = after[knot + 1, margin + paths[knot, on, None] + jumps]
        leaving = score[:, paths[knot, on]].T + onward
        paths[knot + 1, on] = paths[knot, on] + jumps[leaving.argmax(1)]
    for knot in reversed(range(len(scores))):
        on = knots > knot
        sources = paths[knot + 1, on, None] - jumps
        arriving = scores[knot][np.arange(len(jumps)), sources.clip(0, count - 1)]
        arriving += before[knot, margin + sources]
        paths[knot, on] = paths[knot + 1, on] - jumps[arriving.argmax(1)]
    return list(paths.T[np.argsort(-totals, kind="stable")])


def _highest_peaks(totals: Array) -> tuple[Array, Array, Array]:
    """The knots, nodes and heights of the highest local maxima in each row of `totals`."""
    found = []
    for knot, total in enumerate(totals):
        padded = np.concatenate([[-np.inf], total, [-np.inf]])
        peaks = np.flatnonzero((total > padded[:-2]) & (total >= padded[2:]))
        found += [(knot, node) for node in peaks[np.argsort(-total[peaks])][:PEAKS_PER_KNOT]]
    knots, nodes = np.transpose(found)
    return knots, nodes, totals[knots, nodes]
