"""The band of a fitted curve, and the flags that say where it is unresolved."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import ndtri

from tapwise.ambient.invert.branches import Branch
from tapwise.ambient.invert.curve import RIVAL_LOG_ODDS, Curve, Flag, neighbourhoods, stands_out
from tapwise.ambient.invert.spread import spread_of, velocity_basis
from tapwise.ambient.model.coherency import Coherency
from tapwise.ambient.model.cox import complex_form
from tapwise.ambient.model.laplace import Search
from tapwise.ambient.model.starting_curves import phase_gap
from tapwise.core.constants import BAND_LEVEL
from tapwise.core.numerics.arrays import Array

TAIL = (1 - BAND_LEVEL) / 2
LONGEST_WAVELENGTH = 5.0  # in units of the longest pair's distance
WIDEST_BAND = 2.0  # upper bound over lower
SECOND_ZERO = 5.52  # of J0
LARGEST_SECOND_MODE = 0.15  # of the two modes' power
LARGEST_MISFIT, MISFIT_Z = 1.0, 4.0  # the power that the fit leaves beyond noise, over its own

Spread = Callable[[Search, Array], Array]


def band_of(branches: Sequence[Branch], frequency: Array, spread: Spread = spread_of) -> Curve:
    """The curve of the first of `branches`, which is the likeliest. The others widen its band."""
    best, coherency = branches[0].search, branches[0].search.model.coherency
    lower, centre, upper = _bounds(best, frequency, spread, TAIL)
    flags = np.zeros(len(frequency), np.int8)
    for rival, log_evidence in branches[1:]:
        if (log_odds := branches[0].log_evidence - log_evidence) < RIVAL_LOG_ODDS:
            # A less likely rival needs less of its own band to keep the tails as small.
            tail = min(TAIL * (1 + np.exp(log_odds)) / 2, 0.5)
            low, _, high = _bounds(rival, frequency, spread, tail)
            lower, upper = np.minimum(lower, low), np.maximum(upper, high)
            gap = phase_gap(coherency.real, best.log_velocity, rival.log_velocity)
            flags[np.interp(frequency, coherency.frequency, gap) > np.pi / 2] |= Flag.OTHER_BRANCH

    velocity = np.exp(centre)
    flags |= _plain_flags(best, frequency, velocity)
    flags[((flags & Flag.NO_SIGNAL) == 0) & _is_not_one_mode(best, frequency)] |= Flag.NOT_ONE_MODE
    is_explained = flags & (Flag.NO_SIGNAL | Flag.WAVELENGTH_TOO_LONG | Flag.OTHER_BRANCH) > 0
    flags[~is_explained & (upper - lower > np.log(WIDEST_BAND))] |= Flag.NOISE_DIRECTION
    if best.model.harmonics.is_line and spread is spread_of:
        # Until it has swung back, the coherency may be that of slow waves from the side.
        phase = 2 * np.pi * frequency * coherency.distance.max() / velocity
        if not np.any(phase[flags & Flag.NO_SIGNAL == 0] > SECOND_ZERO):
            flags[~is_explained] |= Flag.NOISE_DIRECTION
    return Curve(velocity, np.exp(lower), np.exp(upper), flags)


def _plain_flags(search: Search, frequency: Array, velocity: Array) -> Array:
    """Those that need only the curve: no signal, too long a wave, and outside the range."""
    model, best, flags = search.model, search.best, np.zeros(len(frequency), np.int8)
    too_long = velocity / frequency > LONGEST_WAVELENGTH * model.coherency.distance.max()
    flags[too_long] |= Flag.WAVELENGTH_TOO_LONG
    slowest, fastest = model.curves.velocity_range
    flags[(velocity < slowest) | (velocity > fastest)] |= Flag.OUTSIDE_VELOCITY_RANGE
    block = model.blocks["amplitude"]
    wave, measured = best.weighted[:, block.patterns.start].T, model.coherency.frequency
    if model.terms.has_beam:
        size = model.blocks.evaluate("beam", search.parameters)
        wave = wave + (size * best.weighted[:, model.blocks["beam"].patterns.start]).T
    is_heard = stands_out(wave, best.residual.T, measured, frequency, block.span.stop)
    flags[~is_heard] |= Flag.NO_SIGNAL
    return flags


def second_share(search: Search) -> Array:
    """The second field's share of the coherent power, at each measured frequency."""
    blocks, parameters = search.model.blocks, search.parameters
    second = np.maximum(blocks.evaluate("second", parameters), 0)[:, 0]
    return second / (second + np.exp(blocks.evaluate("amplitude", parameters))[:, 0])


def _bounds(
    search: Search, frequency: Array, spread: Spread, tail: float
) -> tuple[Array, Array, Array]:
    centre = velocity_basis(search, frequency) @ search.parameters
    margin = -ndtri(tail) * spread(search, frequency) if tail < 0.5 else 0.0
    upper = centre + margin
    if start := search.model.terms.second:
        # Where a second mode is in doubt, one mode may have the two modes' mean squared slowness.
        ratio = start * np.exp(search.model.blocks.evaluate("ratio", search.parameters))[:, 0]
        faster = -np.log(1 + second_share(search) * (np.minimum(ratio, 1) ** 2 - 1)) / 2
        upper += np.interp(frequency, search.model.coherency.frequency, faster)
    return centre - margin, centre, upper


def _is_not_one_mode(search: Search, frequency: Array) -> Array:
    coherency = search.model.coherency
    unexplained = _is_unexplained(coherency, complex_form(search.best.point.model), frequency)
    if not search.model.terms.second:
        return unexplained
    share = np.interp(frequency, coherency.frequency, second_share(search))
    return unexplained | (share > LARGEST_SECOND_MODE)


def _is_unexplained(coherency: Coherency, fitted: Array, frequency: Array) -> Array:
    """Whether the residuals near each frequency exceed the noise by more than the fit's power."""
    kernel = neighbourhoods(coherency.frequency, frequency)
    weight = coherency.usable / coherency.scatter()
    # Of pure noise, each term has the mean 0 and the variance 4.
    terms = np.abs(coherency.values - fitted) ** 2 * weight - 2 * coherency.usable
    by_chance = MISFIT_Z * np.sqrt(4 * kernel**2 @ coherency.usable.sum(0))
    power = kernel @ np.sum(np.abs(fitted) ** 2 * weight, 0)
    return kernel @ terms.sum(0) > np.maximum(by_chance, LARGEST_MISFIT * power)
