"""The knot spacing, and the fluctuation's size, time scale and damping, by marginal likelihood."""

import logging
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import optimize

from tapwise.core.constants import NOISE_FLOOR, STRONG_EVIDENCE
from tapwise.core.numerics.arrays import Array
from tapwise.ltv.engines.spline.model import gp
from tapwise.ltv.engines.spline.model.design import Design, KnotStatistics
from tapwise.ltv.engines.spline.model.gp import Fluctuation
from tapwise.ltv.engines.spline.model.knots import SPAN
from tapwise.ltv.engines.spline.model.solved import Solved
from tapwise.ltv.engines.spline.settings import SETTINGS

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class KnotGrid:
    """A design with knots `spacing` samples apart."""

    design: Design
    spacing: int

    @cached_property
    def statistics(self) -> KnotStatistics:
        return self.design.statistics(self.spacing)

    @cached_property
    def excerpt(self) -> "KnotGrid":
        """Enough knots to settle three numbers, at a cost that does not grow with the record."""
        design = self.design
        knots = SETTINGS.excerpt_bytes // (SPAN * design.taps**2 * design.dtype.itemsize)
        length = max(knots, SETTINGS.fewest_excerpt_knots) * self.spacing
        if design.usable.sum() < 2 * length:
            return self
        return KnotGrid(
            design.excerpt(SETTINGS.excerpt_pieces, length // SETTINGS.excerpt_pieces), self.spacing
        )

    @property
    def is_large(self) -> bool:
        return self.excerpt is not self

    def under(self, fluctuation: Fluctuation) -> "Choice":
        time_scale = self.spacing * np.clip(
            fluctuation.time_scale / self.spacing, *SETTINGS.time_scale_range
        )
        return Choice(self, replace(fluctuation, time_scale=time_scale))


@dataclass(frozen=True)
class Choice:
    grid: KnotGrid
    fluctuation: Fluctuation

    @cached_property
    def log_evidence(self) -> float:
        return gp.log_evidence(self.grid.statistics, self.fluctuation)

    @cached_property
    def lead(self) -> float:
        """The gain in log evidence over taps that never move."""
        statistics = self.grid.statistics
        return self.log_evidence - gp.static_part(statistics, statistics.static).log_evidence

    def least_gain(self, usual: float = SETTINGS.least_gain) -> float:
        """The log evidence that is worth more work. On a long record, a little changes nothing."""
        if not self.grid.is_large:
            return usual
        by_size = min(
            SETTINGS.gain_per_row * self.grid.statistics.rows, SETTINGS.gain_share * self.lead
        )
        return max(usual, STRONG_EVIDENCE, by_size)

    def solved(self) -> Solved:
        return Solved.of(self.grid.design, self.grid.statistics, self.fluctuation)


def best_of(*choices: Choice) -> Choice:
    return max(choices, key=lambda choice: choice.log_evidence)


def spacings(design: Design) -> list[int]:
    """Coarse to fine. Knots under half the taps apart would give over two unknowns per sample."""
    lengths, taps = design.lengths, design.taps
    most_knots = min(
        SETTINGS.most_knots, SETTINGS.band_bytes // (SPAN * taps**2 * design.dtype.itemsize)
    )
    found = [max(1, taps // 2, -(-int(lengths.sum()) // most_knots))]
    while found[-1] * SETTINGS.refinement <= lengths.max() / 8:
        found.append(found[-1] * SETTINGS.refinement)
    return found[::-1]


def coarsest(design: Design) -> Choice:
    grid = KnotGrid(design, spacings(design)[0])
    return optimised(best_of(*map(grid.under, _probes(grid))), SETTINGS.rough_steps)


def explore(design: Design) -> Choice:
    """The best knot spacing, from coarse to fine. A few probes say which deserve a search."""
    best, gain = coarsest(design), 0.0
    finer, finest = spacings(design)[1:], KnotGrid(design, spacings(design)[-1])
    if finest.is_large:  # a pass over the record costs more than a few knots do
        finer = [
            spacing for spacing in finer if design.lengths.sum() > SETTINGS.few_knots * spacing
        ] or finer
    for grid in (KnotGrid(design, spacing) for spacing in finer):
        log.info("trying knots %d samples apart", grid.spacing)
        least, (start, lead) = best.least_gain(), _lead(grid, best, _probes(grid))
        # An excerpt may miss a rare event, so while finer knots gain much, all rows are asked.
        if lead <= least and gain <= SETTINGS.refinement * least:
            gain = 0.0
            continue
        trial = grid.under(start if lead > least else best.fluctuation)
        gain = trial.log_evidence - best.log_evidence
        if gain > least:
            best = optimised(
                trial, SETTINGS.rough_steps if gain > SETTINGS.far_behind else SETTINGS.full_steps
            )
    return best


def refine(design: Design, spacing: int, start: Fluctuation) -> Choice:
    """The best model at `spacing`, or at a neighbouring one that is clearly better."""
    best = optimised(KnotGrid(design, spacing).under(start))
    for other in sorted(
        {spacing * SETTINGS.refinement, spacing // SETTINGS.refinement} & {*spacings(design)}
    ):
        grid = KnotGrid(design, other)
        if _lead(grid, best, [])[1] > best.least_gain():
            trial = optimised(grid.under(best.fluctuation))
            if trial.log_evidence > best.log_evidence:
                return trial
    return best


def _probes(grid: KnotGrid) -> list[Fluctuation]:
    shape = np.eye(grid.design.taps) / grid.design.taps
    return [Fluctuation(share * shape, 3 * grid.spacing, 1.0) for share in SETTINGS.probes]


def _lead(grid: KnotGrid, rival: Choice, starts: list[Fluctuation]) -> tuple[Fluctuation, float]:
    """The best of `starts` and the rival's own on `grid`'s excerpt; and by how much it leads,
    scaled to the whole record.
    """
    best = best_of(*map(grid.excerpt.under, [rival.fluctuation, *starts]))
    if not grid.is_large:
        return best.fluctuation, best.log_evidence - rival.log_evidence
    rival = KnotGrid(grid.excerpt.design, rival.grid.spacing).under(rival.fluctuation)
    share = grid.excerpt.statistics.rows / grid.design.usable.sum()
    return best.fluctuation, (best.log_evidence - rival.log_evidence - STRONG_EVIDENCE) / share


def optimised(start: Choice, steps: int = SETTINGS.full_steps) -> Choice:
    """The best scale of the shared covariance, time scale and damping, from `start`."""
    found = _maximum(start.grid.excerpt.statistics, start.fluctuation, steps)
    return best_of(start.grid.under(found), start)  # an excerpt can mislead


def _maximum(statistics: KnotStatistics, start: Fluctuation, steps: int) -> Fluctuation:
    shared = np.s_[: start.shared, : start.shared]
    size = start.covariance[shared].diagonal().real.mean()

    def unpack(point: Array) -> Fluctuation:
        covariance = start.covariance.copy()
        covariance[shared] *= np.exp(2 * point[0]) / size
        return Fluctuation(covariance, np.exp(point[1]), np.exp(point[2]), start.own)

    spread_range = (0.1 / np.sqrt(statistics.rows * start.shared), 0.1 / np.sqrt(NOISE_FLOOR))
    scale_range = np.multiply(SETTINGS.time_scale_range, statistics.knots.spacing)
    lower, upper = np.log(np.array([spread_range, scale_range, SETTINGS.damping_range])).T
    result = optimize.minimize(
        lambda point: -gp.log_evidence(statistics, unpack(point)),
        np.log([np.sqrt(size), start.time_scale, start.damping]).clip(lower, upper),
        method="COBYQA",
        bounds=optimize.Bounds(lower, upper),
        options={"initial_tr_radius": 0.5, "final_tr_radius": 0.03, "maxfev": steps},
    )
    return unpack(result.x)
