"""A global search for starting curves, so that the fit does not settle a cycle off.

Curves are piecewise linear in log velocity against log frequency. Each piece is scored by how well
J0 with its own amplitude fits that part of the band, and dynamic programming finds the best curve
through every node of the grid.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tapwise.ambient.spectra import Spectra
from tapwise.core.arrays import Array

PIECES_PER_OCTAVE = 3
PHASE_STEP = 1.0  # most radians between grid velocities, for the longest pair
GRID_SIZES = (150, 1500)
# d log c / d log f. Velocity mostly falls with frequency, and group velocity is positive.
SLOPE_RANGE = (-2.0, 0.2)
USUAL_SLOPE, SLOPE_SPREAD = -0.2, 0.4
PEAKS_PER_KNOT = 4
MOST_CANDIDATES = 16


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
        scores.append(fit - slope_cost)

    curves: list[Array] = []
    for path in _best_paths(scores, jumps):
        curve = np.interp(log_frequency, knots, grid[path])
        if all(phase_gap(spectra, curve, other).max() > np.pi for other in curves):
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
    largest_phase = spectra.phase(velocity_range[0]).max()
    return np.linspace(
        low, high, int(np.clip((high - low) * largest_phase / PHASE_STEP, *GRID_SIZES))
    )


def _piece_scores(product: Array, power: Array, fractions: Array, jumps: Array) -> Array:
    """The log-likelihood gain of each straight piece: (starting node, jump)."""
    nodes = np.arange(product.shape[1])[:, None]
    padded = np.pad([product, power], ((0, 0), (0, 0), (-jumps[0], jumps[-1])))
    shifted = sliding_window_view(padded, len(nodes), axis=2)
    sums = np.zeros((2, len(jumps), len(nodes)))
    for row, fraction in enumerate(fractions):
        sums += shifted[:, row, np.rint(fraction * jumps).astype(int) - jumps[0]]
    gain = 0.5 * sums[0].T.clip(min=0) ** 2 / (sums[1].T + 1e-300)
    return np.where((nodes + jumps >= 0) & (nodes + jumps < len(nodes)), gain, -np.inf)


def _best_paths(scores: list[Array], jumps: Array) -> list[Array]:
    """The best path through each of the highest peaks at each knot, best first."""
    nodes = np.arange(len(scores[0]))
    sources = (nodes[:, None] - jumps).clip(0, nodes[-1])
    targets = (nodes[:, None] + jumps).clip(0, nodes[-1])
    reachable = sources == nodes[:, None] - jumps
    before, after = np.zeros((2, len(scores) + 1, len(nodes)))
    previous, following = np.zeros((2, len(scores) + 1, len(nodes)), int)
    for knot, score in enumerate(scores):
        arriving = before[knot][sources] + score[sources, np.arange(len(jumps))]
        arriving[~reachable] = -np.inf
        before[knot + 1], previous[knot + 1] = arriving.max(1), sources[nodes, arriving.argmax(1)]
    for knot in reversed(range(len(scores))):
        leaving = scores[knot] + after[knot + 1][targets]
        after[knot], following[knot] = leaving.max(1), targets[nodes, leaving.argmax(1)]

    found = []
    for knot, total in enumerate(before + after):
        padded = np.pad(total, 1, constant_values=-np.inf)
        peaks = np.flatnonzero((total > padded[:-2]) & (total >= padded[2:]))
        for node in peaks[np.argsort(-total[peaks])][:PEAKS_PER_KNOT]:
            path = np.full(len(before), node)
            for earlier in range(knot, 0, -1):
                path[earlier - 1] = previous[earlier, path[earlier]]
            for later in range(knot, len(scores)):
                path[later + 1] = following[later, path[later]]
            found.append((total[node], path))
    return [path for _, path in sorted(found, key=lambda item: -item[0])]
