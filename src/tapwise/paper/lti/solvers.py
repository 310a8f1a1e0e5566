"""The three time-invariant solvers, behind one interface."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tapwise.core.numerics.gaussian import Gaussian, Objective, Statistics, ridge_posterior


def solve(
    statistics: Statistics,
    model: Mapping[str, Any],
    *,
    pairs: int,
    directions: int = 1,
    rng: np.random.Generator | None = None,
) -> Gaussian:
    """Fit the paper's model, whose prior has variance `prior_scale` / taps.

    `model` is a `model:` section of the config. `meanfield` is the diagonal optimum, and `flipout`
    trains towards it. `exact` has a KL weight of 1 and a full covariance.
    """
    return solve_each([(statistics, pairs)], model, directions=directions, rng=rng)[0]


def solve_each(
    data: Sequence[tuple[Statistics, int]],
    model: Mapping[str, Any],
    *,
    directions: int = 1,
    rng: np.random.Generator | None = None,
    side_by_side: bool = False,
) -> list[Gaussian]:
    """`solve` for each of the statistics, with its number of pairs. All have the same taps.

    Flipout trains them in turn with TFP's layer, or `side_by_side`, which suits many small fits.
    """
    solver = model["solver"]
    problems = [
        (statistics, _objective(statistics, model, pairs, directions)) for statistics, pairs in data
    ]
    if solver == "flipout":
        from tapwise.paper.lti.flipout import train_flipout

        rng = rng or np.random.default_rng()
        return train_flipout(problems, rng, side_by_side=side_by_side, **model["training"])
    diagonal = {"meanfield": True, "exact": False}[solver]
    return [ridge_posterior(*problem, diagonal=diagonal) for problem in problems]


def _objective(
    statistics: Statistics, model: Mapping[str, Any], pairs: int, directions: int
) -> Objective:
    is_exact = model["solver"] == "exact"
    return Objective(
        prior_precision=len(statistics.cross) / model["prior_scale"],
        kl_weight=1.0 if is_exact else kl_weight(model["weighting"], pairs, directions),
        noise=model["noise"],
    )


def kl_weight(weighting: str, pairs: int, directions: int = 1) -> float:
    """The weight of the KL term against the summed log-likelihood.

    The paper's code minimises the mean over rows plus (1 + 1/pairs) · KL, where each pair gives a
    row for each direction in which it is used.
    """
    return {"paper": directions * (pairs + 1.0), "elbo": 1.0}[weighting]
