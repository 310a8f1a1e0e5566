"""The knot spacing, and the fluctuation's size, time scale and damping, by marginal likelihood."""

import logging
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import optimize

from tapwise.core.arrays import Array
from tapwise.core.noise import NOISE_FLOOR
from tapwise.ltv import gp
from tapwise.ltv.design import Design, KnotStatistics
from tapwise.ltv.gp import Fluctuation
from tapwise.ltv.knots import SPAN
from tapwise.ltv.solved import Solved

log = logging.getLogger(__name__)
REFINEMENT = 3
BAND_BYTES = 2**28
MOST_KNOTS = 200_000
# In knot spacings. Longer scales make the precision singular; coarser knots serve them.
TIME_SCALE_RANGE = (0.7, 500.0)
DAMPING_RANGE = (0.03, 30.0)
PROBES = (1e-2, 0.3, 10.0)  # the fluctuation's power over the noise's
EXCERPT_BYTES, EXCERPT_PIECES, FEWEST_EXCERPT_KNOTS = 2**21, 4, 256
ROUGH_STEPS, FULL_STEPS, LARGE_STEPS = 14, 80, 18
# In log evidence.
LEAST_GAIN, FAR_BEHIND, MISLED = 0.5, 200.0, 0.002  # the last is for each row


@dataclass(frozen=True)
class Grid:
    """A design with knots `spacing` samples apart."""

    design: Design
    spacing: int

    @cached_property
    def statistics(self) -> KnotStatistics:
        return self.design.statistics(self.spacing)

    @cached_property
    def excerpt(self) -> "Grid":
        """Enough knots to settle three numbers, so that their cost does not grow with the record."""
        design = self.design
        knots = EXCERPT_BYTES // (SPAN * design.taps**2 * design.dtype.itemsize)
        length = max(knots, FEWEST_EXCERPT_KNOTS) * self.spacing
        if design.usable.sum() < 2 * length:
            return self
        return Grid(design.excerpt(EXCERPT_PIECES, length // EXCERPT_PIECES), self.spacing)

    def under(self, fluctuation: Fluctuation) -> "Choice":
        time_scale = self.spacing * np.clip(
            fluctuation.time_scale / self.spacing, *TIME_SCALE_RANGE
        )
        return Choice(self, replace(fluctuation, time_scale=time_scale))


@dataclass(frozen=True)
class Choice:
    grid: Grid
    fluctuation: Fluctuation

    @cached_property
    def log_evidence(self) -> float:
        return gp.log_evidence(self.grid.statistics, self.fluctuation)

    def solved(self) -> Solved:
        return Solved.of(self.grid.design, self.grid.statistics, self.fluctuation)


def best_of(*choices: Choice) -> Choice:
    return max(choices, key=lambda choice: choice.log_evidence)


def spacings(design: Design) -> list[int]:
    """Coarse to fine. Knots under half the taps apart would give over two unknowns per sample."""
    lengths, taps = design.lengths, design.taps
    most_knots = min(MOST_KNOTS, BAND_BYTES // (SPAN * taps**2 * design.dtype.itemsize))
    found = [max(1, taps // 2, -(-int(lengths.sum()) // most_knots))]
    while found[-1] * REFINEMENT <= lengths.max() / 8:
        found.append(found[-1] * REFINEMENT)
    return found[::-1]


def explore(design: Design) -> Choice:
    """From coarse knots to fine. A few probes say whether a spacing deserves a search."""
    best, is_gaining = None, True
    for spacing in spacings(design):
        log.info("trying knots %d samples apart", spacing)
        grid, shape = Grid(design, spacing), np.eye(design.taps) / design.taps
        starts = [Fluctuation(share * shape, 3 * spacing, 1.0) for share in PROBES]
        if best is None:
            best = optimised(best_of(*map(grid.under, starts)))
            continue
        probe = best_of(*map(grid.excerpt.under, [best.fluctuation, *starts]))
        rival = best if grid.excerpt is grid else _on(grid.excerpt, best)
        lead = probe.log_evidence - rival.log_evidence
        # An excerpt may miss a rare event, so while finer knots gain, the whole record is asked.
        if lead > LEAST_GAIN or (is_gaining and grid.excerpt is not grid):
            trial = probe if grid.excerpt is grid else grid.under(probe.fluctuation)
            if grid.excerpt is not grid and lead <= FAR_BEHIND:
                trial = grid.under(best.fluctuation) if lead <= LEAST_GAIN else trial
            lead = trial.log_evidence - best.log_evidence
        is_gaining = lead > LEAST_GAIN
        if is_gaining:
            best = optimised(trial, ROUGH_STEPS if lead > FAR_BEHIND else FULL_STEPS)
    assert best is not None
    return best


def _on(grid: Grid, choice: Choice) -> Choice:
    """The same model, on the rows of `grid`."""
    return Grid(grid.design, choice.grid.spacing).under(choice.fluctuation)


def refine(design: Design, spacing: int, start: Fluctuation) -> Choice:
    """The best model at `spacing`, or at its neighbours if they are clearly better."""
    best = optimised(Grid(design, spacing).under(start))
    for other in (spacing * REFINEMENT, spacing // REFINEMENT):
        if other not in spacings(design):
            continue
        grid = Grid(design, other)
        trial = grid.excerpt.under(best.fluctuation)
        rival = best if grid.excerpt is grid else _on(grid.excerpt, best)
        if trial.log_evidence > rival.log_evidence + LEAST_GAIN:
            trial = optimised(grid.under(best.fluctuation))
            if trial.log_evidence > best.log_evidence:
                return trial
    return best


def optimised(start: Choice, steps: int = FULL_STEPS) -> Choice:
    """Over the covariance's scale, the time scale and the damping."""
    grid = start.grid
    found = _maximum(grid.excerpt.statistics, start.fluctuation, steps)
    trial = grid.under(found)
    if trial.log_evidence < start.log_evidence - MISLED * grid.statistics.rows:
        trial = grid.under(_maximum(grid.statistics, start.fluctuation, LARGE_STEPS))
    return best_of(trial, start)


def _maximum(statistics: KnotStatistics, start: Fluctuation, steps: int) -> Fluctuation:
    size = start.covariance.diagonal().real.mean()
    shape = start.covariance / size

    def unpack(point: Array) -> Fluctuation:
        return Fluctuation(shape * np.exp(2 * point[0]), *np.exp(point[1:]))

    spread_range = (0.1 / np.sqrt(statistics.rows * len(shape)), 0.1 / np.sqrt(NOISE_FLOOR))
    scale_range = np.multiply(TIME_SCALE_RANGE, statistics.knots.spacing)
    lower, upper = np.log(np.array([spread_range, scale_range, DAMPING_RANGE])).T
    result = optimize.minimize(
        lambda point: -gp.log_evidence(statistics, unpack(point)),
        np.log([np.sqrt(size), start.time_scale, start.damping]).clip(lower, upper),
        method="COBYQA",
        bounds=optimize.Bounds(lower, upper),
        options={"initial_tr_radius": 0.5, "final_tr_radius": 0.03, "maxfev": steps},
    )
    return unpack(result.x)
