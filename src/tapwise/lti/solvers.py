"""The three time-invariant solvers, behind one interface."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import linalg

from tapwise.arrays import Array
from tapwise.lti.gaussian import Gaussian, Objective, kl_weight
from tapwise.lti.statistics import Statistics

NOISE_ITERATIONS = 200
NOISE_TOLERANCE = 1e-7


def solve(
    statistics: Statistics,
    model: Mapping[str, Any],
    *,
    pairs: int,
    directions: int = 1,
    rng: np.random.Generator | None = None,
) -> Gaussian:
    """Fit the paper's model, whose prior has variance `prior_scale` / taps.

    `model` is a `model:` section of the config. With P = G/s² + w·a·I, every solver's mean is
    P⁻¹b/s². `meanfield` has variances w / diag(P), and `flipout` trains towards them. `exact` has
    w = 1 and covariance P⁻¹.
    """
    solver = model["solver"]
    objective = Objective(
        prior_precision=len(statistics.cross) / model["prior_scale"],
        kl_weight=1.0 if solver == "exact" else kl_weight(model["weighting"], pairs, directions),
        noise=model["noise"],
    )
    if solver == "flipout":
        from tapwise.lti.flipout import train_flipout

        rng = rng or np.random.default_rng()
        return train_flipout(statistics, objective, rng, **model["training"])
    return _closed_form(statistics, objective, diagonal={"meanfield": True, "exact": False}[solver])


def _closed_form(statistics: Statistics, objective: Objective, *, diagonal: bool) -> Gaussian:
    # In the Gram matrix's eigenbasis, each trial noise level costs O(taps).
    powers, basis = linalg.eigh(statistics.gram, driver="evd")
    powers = powers.clip(min=0)
    cross = basis.conj().T @ statistics.cross
    spread_powers = statistics.gram.diagonal().real if diagonal else powers
    weight = objective.kl_weight

    def moments(noise_variance: float) -> tuple[Array, Array]:
        ridge = weight * objective.prior_precision * noise_variance
        return cross / (powers + ridge), weight * noise_variance / (spread_powers + ridge)

    if isinstance(objective.noise, str):
        noise_variance = statistics.energy / statistics.rows
    else:
        noise_variance = objective.noise**2
    for _ in range(NOISE_ITERATIONS if objective.noise == "residual" else 0):
        mean, variances = moments(noise_variance)
        misfit = statistics.energy + np.vdot(mean, powers * mean - 2 * cross).real
        previous = noise_variance
        noise_variance = float(max(misfit, 0.0) + spread_powers @ variances) / statistics.rows
        if abs(noise_variance - previous) <= NOISE_TOLERANCE * previous:
            break

    mean, variances = moments(noise_variance)
    covariance = np.diag(variances) if diagonal else (basis * variances) @ basis.conj().T
    return Gaussian(basis @ mean, covariance, noise_variance)
