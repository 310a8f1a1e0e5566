"""The posterior over tiles c with independent priors: mean = (XᵀX + P⁻¹)⁻¹·Xᵀy.

X is scaled so that the noise has unit variance. In tiles, XᵀX is nearly a diagonal q, the input's
power at each lag and frequency. That makes 1 / (q + 1 / p) a good preconditioner for conjugate
gradients, and a first guess at each tile's posterior variance.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from tapwise.core.constants import NEWTON_STEPS, ROUNDING, SUSPECT_Z
from tapwise.core.numerics.arrays import Array
from tapwise.core.numerics.tiles import to_taps, to_tiles
from tapwise.lti.engines.long.equations import Equations
from tapwise.lti.engines.long.settings import SETTINGS


class TileSolution(NamedTuple):
    mean: Array
    has_converged: bool


def solve(
    equations: Equations,
    cross: Array,
    prior: Array,
    information: Array,
    start: Array | None = None,
    tolerance: float = SETTINGS.tolerance,
) -> TileSolution:
    """All arrays are tiles (input, frame number, frequency): Xᵀy, p, q and a guess at the mean."""
    scale = np.sqrt(prior / (1 + prior * information))

    def product(scaled: Array) -> Array:
        tiles = scale * scaled.reshape(scale.shape)
        from_data = to_tiles(equations.gram(to_taps(tiles)), scale.shape[-1])
        return (scale * (from_data + tiles / prior)).ravel()

    scaled, status = cg(
        LinearOperator((scale.size, scale.size), product, dtype=float),
        (scale * cross).ravel(),
        None if start is None else (start / scale).ravel(),
        rtol=1e-12,
        atol=tolerance * np.sqrt(1 + np.sum(decided(prior, information))),
        maxiter=SETTINGS.most_iterations,
    )
    return TileSolution(scale * scaled.reshape(scale.shape), status == 0)


def decided(prior: Array, information: Array) -> Array:
    """The share of each tile that the data decide. Their sum counts the fitted parameters."""
    return prior * information / (1 + prior * information)


def efficiency(equations: Equations, prior: Array, information: Array, samples: int) -> Array:
    """The factor on q that makes the diagonal approximation right on average.

    Tiles compete for the same samples unless the input is a sweep or a hit, so each learns less
    than q says. To measure that, a response is drawn from the prior, and estimated from a simulated
    record. With the right q, its error has the variance 1 / (q + 1 / p), and its estimate has the
    rest of p. The factor maximises the likelihood of both, in each group of like tiles.
    """
    rng, frame = np.random.default_rng(0), prior.shape[-1]
    truth = np.sqrt(prior) * rng.standard_normal(prior.shape)
    cross = equations.gram(to_taps(truth)) + equations.cross(rng.standard_normal(samples))
    estimate, _ = solve(
        equations, to_tiles(cross, frame), prior, information, None, 3 * SETTINGS.tolerance
    )
    errors, estimates = (estimate - truth) ** 2 / prior, estimate**2 / prior

    ratios = prior * information
    regimes, bands = np.digitize(ratios, SETTINGS.regimes), _bands(information)
    logs, error = _log_factors(
        bands * (len(SETTINGS.regimes) + 1) + regimes, ratios, errors, estimates
    )
    # Small groups are noisy, so each keeps its own factor only if that clearly differs.
    for regime in np.unique(regimes):
        usual = np.median(logs[regimes == regime])
        logs[(regimes == regime) & (np.abs(logs - usual) < SUSPECT_Z * error)] = usual
    return np.exp(logs.clip(np.log(ROUNDING), 0))


def _log_factors(
    groups: Array, ratios: Array, errors: Array, estimates: Array
) -> tuple[Array, Array]:
    """Each tile's group's, and its standard error. `ratios` is p·q; squares are in units of p."""
    logs = np.zeros(groups.max() + 1)
    for _ in range(NEWTON_STEPS):
        ratio = ratios * np.exp(logs)[groups]
        share = ratio / (1 + ratio)
        slope = share - errors * ratio + (estimates / share - 1) * (1 - share)
        curvature = np.bincount(groups.ravel(), (share**2 + (1 - share) ** 2).ravel()) + 1
        step = np.bincount(groups.ravel(), slope.ravel()) / curvature
        # A variance that is k times too small has a slope of k - 1, and needs a step of log k.
        logs += np.sign(step) * np.log1p(np.abs(step))
    return logs[groups], np.sqrt(2 / curvature)[groups]


def _bands(information: Array) -> Array:
    """A number for each band (input, 1, frequency). They are narrow where the input falls off."""
    inputs, count, frame = information.shape
    levels = np.log(information.mean(1))
    distance = np.abs(np.diff(levels, prepend=levels[:, :1])) + count / SETTINGS.tiles_pooled
    distance[:, 1:3] += 1  # few inputs have much power right down to zero frequency
    bands = np.cumsum(distance.clip(max=1), axis=1).astype(int) + (frame + 1) * np.c_[:inputs]
    return bands[:, None]


def along(equations: Equations, weights: Array, prior: Array, information: Array) -> Array:
    """The exact posterior covariance of each tile with Σ weights·tile."""
    guess = np.sum(weights**2 * prior / (1 + prior * information))
    scale = np.sqrt((1 + np.sum(decided(prior, information))) / guess)
    return solve(equations, scale * weights, prior, information, None).mean / scale
