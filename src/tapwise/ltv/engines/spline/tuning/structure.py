"""The fluctuation's covariance across taps: one variance, one for each tap, or any covariance.

Each step is MacKay's update, in a form for matrices. In coordinates that make the present
covariance the identity, let M be the energy of the posterior mean and Γ the number of coefficients
that the data determine. The evidence is greatest where M = Γ, and the next covariance is
Γ^(-½)·M·Γ^(-½).
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from tapwise.core.numerics.arrays import Array
from tapwise.ltv.engines.spline.model.solved import Solved
from tapwise.ltv.engines.spline.settings import SETTINGS
from tapwise.ltv.engines.spline.tuning.directions import can_sample
from tapwise.ltv.engines.spline.tuning.search import Choice

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Structured:
    """`price` is the log evidence that the covariance's parameters cost.

    If it `is_loose`, the data hardly fix its directions, and they must be integrated out.
    """

    choice: Choice
    price: float = 0.0
    has_directions: bool = False
    is_loose: bool = False

    @property
    def score(self) -> float:
        return self.choice.log_evidence - self.price


def structured(start: Structured, solved: Solved) -> Structured:
    """The best of the kinds of covariance, from `start` and its posterior."""
    taps, tap_price = solved.design.taps, solved.design.price
    if taps == 1:
        return start
    log.info("trying covariances between the taps")
    moments = _Moments(start.choice, solved)
    best = start
    if not start.has_directions:
        price = tap_price * (taps - 1)
        each, reached = _ascended(moments, _Moments.variances, price - start.price)
        best = max(best, Structured(each, price), key=lambda model: model.score)
        moments = reached if best.choice is each else moments

    # Among so many covariances, one would fit mere noise.
    if start.has_directions or best.choice.lead - best.price > SETTINGS.hyperparameters * tap_price:
        trial = _with_directions(moments, solved, is_new=not start.has_directions)
        is_usable = can_sample(solved) or not trial.is_loose
        if start.has_directions or (trial.score > best.score and is_usable):
            best = trial
    return best if best.score > start.score + start.choice.least_gain(0.0) else start


def with_inflated_variances(model: Structured, solved: Solved) -> Choice:
    """With each variance nearer its posterior mean, which lies above its most likely value."""
    root, _, determined = _Moments(model.choice, solved).whitened
    counts = determined if model.has_directions else np.diag(determined.diagonal())
    factor = _mapped(counts, lambda count: 1 + SETTINGS.caution / count.clip(min=SETTINGS.caution))
    covariance = root @ factor @ root.conj().T
    return model.choice.grid.under(replace(solved.fluctuation, covariance=covariance))


def _with_directions(moments: "_Moments", solved: Solved, *, is_new: bool) -> Structured:
    taps = solved.design.taps
    least_price = SETTINGS.loose_price * _parameters(moments.choice, 1) * is_new
    full, moments = _ascended(moments, _Moments.covariance, least_price)
    counts = np.linalg.eigvalsh(moments.whitened[2])
    rank = max(int(np.sum(counts > SETTINGS.fewest_determined * taps**0.5)), 1)
    if counts.max() < SETTINGS.well_fixed * taps:
        return Structured(full, SETTINGS.loose_price * _parameters(full, rank), True, is_loose=True)
    price = SETTINGS.known_price * _parameters(full, rank) + solved.design.price * (rank - 1)
    return Structured(full, price, True)


def _parameters(choice: Choice, rank: int) -> float:
    design = choice.grid.design
    return (rank * design.taps - rank * (rank + 1) / 2) * (1 + design.signals.is_complex)


class _Moments:
    """`whitened` holds a root of the covariance, and M and Γ in its coordinates."""

    def __init__(self, choice: Choice, solved: Solved) -> None:
        self.choice, covariance = choice, solved.fluctuation.covariance
        root = np.linalg.cholesky(covariance)
        inverse = np.linalg.inv(root)
        determined = inverse @ solved.determined() @ root
        energy = inverse @ solved.energy() @ inverse.conj().T
        self.whitened = root, energy, (determined + determined.conj().T) / 2

    def variances(self, power: float) -> Array:
        """The update among diagonal covariances, taken `power` times as far."""
        root, energy, determined = (matrix.diagonal().real for matrix in self.whitened)
        variances = (
            root**2 * (energy / determined.clip(min=1e-9)).clip(0, SETTINGS.largest_ratio) ** power
        )
        return np.diag(
            variances.clip(min=0.1 * SETTINGS.weakest * max(variances.max(), root.max() ** 2))
        )

    def covariance(self, power: float) -> Array:
        root, energy, determined = self.whitened
        scaling = _mapped(determined, lambda counts: counts.clip(min=1e-9) ** -0.5)
        ratio = _mapped(
            scaling @ energy @ scaling,
            lambda ratios: ratios.clip(0, SETTINGS.largest_ratio) ** power,
        )
        covariance = root @ ratio @ root.conj().T
        least = SETTINGS.weakest * max(
            np.linalg.norm(covariance, 2), 0.01 * np.abs(root).max() ** 2
        )
        return _mapped(covariance, lambda variances: variances.clip(min=least))


def _mapped(matrix: Array, function: Callable[[Array], Array]) -> Array:
    """A `function` of a Hermitian matrix's eigenvalues."""
    values, axes = np.linalg.eigh(matrix)
    return (axes * function(values)) @ axes.conj().T


def _ascended(
    moments: _Moments, update: Callable[[_Moments, float], Array], price: float
) -> tuple[Choice, _Moments]:
    """Updates, while they gain and might yet repay `price`. Also gives the last moments."""
    start = best = moments.choice
    least = start.least_gain(SETTINGS.settled_gain)
    for _ in range(SETTINGS.most_updates):
        before = best
        for power in SETTINGS.update_powers:
            trial = start.grid.under(replace(start.fluctuation, covariance=update(moments, power)))
            gain = trial.log_evidence - best.log_evidence
            best = trial if gain > 0 else best
            if gain < max(least, best.log_evidence - before.log_evidence) / 3:
                break
        missing = price - (best.log_evidence - start.log_evidence)
        enough = SETTINGS.promising * missing if missing > 0 else -SETTINGS.last_share * missing
        if best.log_evidence - before.log_evidence < max(least, enough):
            break
        moments = _Moments(best, best.solved())
    return best, moments
