"""The fluctuation's covariance across taps: one variance, one for each tap, or any covariance.

Each step is MacKay's update, in a form for matrices. In coordinates that make the present covariance
the identity, let M be the energy of the posterior mean and Γ the number of coefficients that the data
determine. The evidence is greatest where M = Γ, and the next covariance is Γ^(-½)·M·Γ^(-½).
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from tapwise.core.arrays import Array
from tapwise.ltv.search import Choice, optimised
from tapwise.ltv.solved import Solved

log = logging.getLogger(__name__)
MOST_STEPS = 12
WEAKEST = 1e-4  # of the largest variance; less would spoil the banded factorisation
DIRECTION_PRICE = 1.0  # in log evidence for each parameter, which gains ½ by luck
FEWEST_DETERMINED = 0.5  # coefficients, for a direction to count
SETTLED, PROMISING = 1.0, 0.25  # in log evidence; and as a share of the price


@dataclass(frozen=True)
class Structured:
    """`price` is the log evidence that the covariance's parameters cost.

    `determined` counts the coefficients that the data determine in the strongest direction.
    """

    choice: Choice
    price: float = 0.0
    has_directions: bool = False
    determined: float = np.inf

    @property
    def score(self) -> float:
        return self.choice.log_evidence - self.price


def structured(start: Structured, solved: Solved, tap_price: float) -> Structured:
    """The best of the kinds of covariance, from `start` and its posterior."""
    taps = solved.design.taps
    if taps == 1:
        return start
    log.info("trying covariances between the taps")
    moments = _Moments(start.choice, solved)
    best = start
    if not start.has_directions:
        price = tap_price * (taps - 1)
        each, reached = _climbed(moments, _Moments.variances, price - start.price)
        best = max(best, Structured(each, price), key=lambda own: own.score)
        moments = reached if best.choice is each else moments

    least_price = DIRECTION_PRICE * _parameters(moments.choice, 1) * (not start.has_directions)
    full, moments = _climbed(moments, _Moments.covariance, least_price)
    counts = np.linalg.eigvalsh(moments.whitened[2])
    rank = max(int(np.sum(counts > FEWEST_DETERMINED * taps**0.5)), 1)
    price = DIRECTION_PRICE * _parameters(full, rank) + tap_price * (rank - 1)
    trial = Structured(full, price, True, float(counts.max()))
    best = trial if start.has_directions else max(best, trial, key=lambda own: own.score)
    return best if best is start else replace(best, choice=optimised(best.choice))


def _parameters(choice: Choice, rank: int) -> float:
    design = choice.grid.design
    return (rank * design.taps - rank * (rank + 1) / 2) * (1 + design.signals.is_complex)


class _Moments:
    """`whitened` holds a root of the covariance, and M and Γ in its coordinates."""

    def __init__(self, choice: Choice, solved: Solved) -> None:
        self.choice, covariance = choice, choice.fluctuation.covariance
        root = np.linalg.cholesky(covariance)
        inverse = np.linalg.inv(root)
        determined = inverse @ solved.determined() @ root
        energy = inverse @ solved.energy() @ inverse.conj().T
        self.whitened = root, energy, (determined + determined.conj().T) / 2

    def variances(self) -> Array:
        """The update among diagonal covariances."""
        root, energy, determined = (own.diagonal().real for own in self.whitened)
        variances = root**2 * energy / determined.clip(min=1e-9)
        return np.diag(variances.clip(min=0.1 * WEAKEST * max(variances.max(), root.max() ** 2)))

    def covariance(self) -> Array:
        root, energy, determined = self.whitened
        counts, axes = np.linalg.eigh(determined)
        scaling = root @ (axes / np.sqrt(counts.clip(min=1e-9))) @ axes.conj().T
        variances, axes = np.linalg.eigh(scaling @ energy @ scaling.conj().T)
        least = WEAKEST * max(variances.max(), 0.01 * np.abs(root).max() ** 2)
        return (axes * variances.clip(min=least)) @ axes.conj().T


def _climbed(
    moments: _Moments, update: Callable[[_Moments], Array], price: float
) -> tuple[Choice, _Moments]:
    """Updates, while they gain and might yet repay `price`. Also gives the last moments."""
    start = best = moments.choice
    for _ in range(MOST_STEPS):
        trial = best.grid.under(replace(best.fluctuation, covariance=update(moments)))
        gain = trial.log_evidence - best.log_evidence
        best = trial if gain > 0 else best
        missing = price - (best.log_evidence - start.log_evidence)
        if gain < max(SETTLED, PROMISING * abs(missing) * (1 if missing > 0 else 0.1)):
            break
        moments = _Moments(best, best.solved())
    return best, moments
