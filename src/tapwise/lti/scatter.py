"""A floor for the bands, from how much the response differs between blocks of the record.

A posterior takes the system as exactly linear and constant. A real one is neither, and then each
block of the record asks for a slightly different response. With the model's structure fixed:

1. The response may move along the columns of the posterior's factor F. Those that the record
   determines are scaled so that their whitened outputs X are orthonormal. A long response may only
   change its size and its timing.
2. Block b would move the response by z_b = X_bᴴ·e_b, where e is the whitened residual of unit
   variance. If the model is right, z_b has the covariance X_bᴴ·X_b.
3. Where the z_b are clearly larger than that, Σ z_b·z_bᴴ is added to the posterior's covariance.
   It is the cluster-robust covariance of Liang and Zeger (1986).

A slow change shows best in a few long blocks, so several numbers of blocks are tried. What they
show is added up, though it may be the same change, since the scatter of so few is often too low.
"""

from dataclasses import replace

import numpy as np
from scipy import signal

from tapwise.core.constants import DRAWS, MOST_WORKING_VALUES, SUSPECT_Z
from tapwise.core.diagnostics.tap_tests import significant
from tapwise.core.findings import FindingType
from tapwise.core.numerics.arrays import Array, delayed, energy
from tapwise.core.records.resampling import slope
from tapwise.core.results.quantities import root_of, standard_normal
from tapwise.lti.engines.interface import Response, Task
from tapwise.lti.settings import SETTINGS

NOTABLE_WIDENING = 1.05
LARGE_SCATTER = 0.12  # of the response. No fixed response then describes the record well.
BANDS_WIDENED = FindingType(
    "bands-widened",
    "note",
    "The response of {channel!r} differs between parts of the record by more than noise explains. "
    "Its bands were made about {factor:.1f} times as wide.",
)
RESPONSE_VARIES = FindingType(
    "response-varies",
    "warning",
    "The response of {channel!r} varies by about {share:.0%} between parts of the record. The "
    "bands allow for that, but another test may differ by more.",
    "If the system changes in time, use track. If it is not linear, use a smaller input.",
)


def with_scatter_floor(task: Task, response: Response) -> Response:
    taps = response.taps
    has_response = significant(taps.mean.ravel(), taps.std.ravel()).any()
    if response.integrates.any() or not has_response:
        return response
    factor = taps.factor(taps.mean.shape[1])
    is_whole = (
        taps.tiles is None and factor.shape[1] * task.signals.u.values.size <= MOST_WORKING_VALUES
    )
    if not is_whole:
        factor = _size_and_timing(taps.mean)
    directions, outputs, residual = _determined_directions(task, response, factor)
    if not len(outputs) or outputs.shape[1] < max(SETTINGS.block_counts):
        return response
    moves = np.hstack([_excess(outputs, residual, count) for count in SETTINGS.block_counts])
    if not moves.size:
        return response
    errors = (directions @ moves).reshape(*taps.mean.shape, -1)
    widening = float(
        np.sqrt(1 + np.sum(np.abs(moves) ** 2) / max(len(outputs), response.parameters))
    )
    modes = np.vstack([response.modes[:3], widening * response.modes[3:]])
    parts = response.decomposition
    noise, rows = parts.residual(task.signals, task.output)
    driven = parts.whiten(parts.driven - parts.driven[rows].mean(), rows)
    share = np.sqrt(
        energy(moves) * energy(parts.whiten(noise, rows)) / len(residual) / energy(driven)
    )
    found = [BANDS_WIDENED(task.name, factor=widening)] if widening >= NOTABLE_WIDENING else []
    if share > LARGE_SCATTER and widening > 2:
        found.append(RESPONSE_VARIES(task.name, share=share))
    findings = (*response.findings, *found)
    return replace(response, taps=taps.widened(errors), modes=modes, findings=findings)


def _size_and_timing(taps: Array) -> Array:
    """Two changes (tap, change) of each input's response, for one that has too many to try all."""
    each_input = np.eye(len(taps))[..., None]
    return np.vstack([each_input * taps, each_input * slope(taps)]).reshape(2 * len(taps), -1).T


def _determined_directions(
    task: Task, response: Response, factor: Array
) -> tuple[Array, Array, Array]:
    """Changes of the taps (tap, direction); their orthonormal outputs X (direction, row); and e."""
    signals, decomposition = task.signals, response.decomposition
    residual, rows = decomposition.residual(signals, task.output)
    residual = decomposition.whiten(residual, rows)
    changes = factor.T.reshape(factor.shape[1], task.inputs, -1)[..., : len(rows)]
    outputs = sum(
        signal.fftconvolve(delayed(u, task.lags.start)[None], changes[:, source], axes=1)
        for source, u in enumerate(signals.u.values)
    )
    outputs = np.asarray(outputs)[:, : len(rows)]
    outputs -= outputs[:, rows].mean(1, keepdims=True) * signals.offset
    used = residual != 0
    noise = np.sqrt(np.mean(np.abs(residual[used]) ** 2)) if used.any() else np.inf
    white = np.array([decomposition.whiten(output, rows)[used] for output in outputs]) / noise
    # A direction that the data determine has a power near 1, and one left to the prior near 0.
    powers, vectors = np.linalg.eigh(white.conj() @ white.T)
    scaled = vectors[:, powers > 0.5] / np.sqrt(powers[powers > 0.5])
    outputs, residual = scaled.T @ white, residual[used] / noise
    return factor @ scaled, outputs, residual - (outputs.conj() @ residual) @ outputs


def _excess(outputs: Array, residual: Array, count: int) -> Array:
    """A factor (direction, any) of the covariance that `count` blocks show beyond the model's.

    The excess may be in all directions or in a few, so both its total and its largest parts are
    compared with what the model would give by chance.
    """
    blocks = np.array_split(outputs, count, axis=1)
    parts = zip(blocks, np.array_split(residual, count), strict=True)
    moves = np.transpose([block.conj() @ errors for block, errors in parts])
    directions, sizes, _ = np.linalg.svd(moves, full_matrices=False)
    by_chance = np.linalg.svd(_moves_by_chance(blocks), compute_uv=False)
    limits = [
        values.mean() + SUSPECT_Z * values.std()
        for values in (np.linalg.norm(by_chance, axis=1), by_chance[:, 0])
    ]
    # The share that is believed rises from 0 at the limit, so that no band jumps.
    shares = 1 - np.minimum(limits[0] / np.linalg.norm(sizes), limits[1] / (sizes + 1e-30)) ** 4
    kept = shares > 0
    return directions[:, kept] * sizes[kept] * np.sqrt(shares[kept] * count / (count - 1))


def _moves_by_chance(blocks: list[Array]) -> Array:
    """Draws (draw, direction, block) of z, if the model is right and was fitted to all blocks."""
    rng, roots = np.random.default_rng(0), [root_of(block.conj() @ block.T) for block in blocks]
    moves = [root @ standard_normal(rng, (root.shape[1], DRAWS), root) for root in roots]
    fitted = sum(moves)
    left = [move - root @ (root.conj().T @ fitted) for move, root in zip(moves, roots, strict=True)]
    return np.transpose(left)
