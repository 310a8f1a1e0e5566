"""The band of a fitted curve, and the flags that say where it is unresolved.

The curve comes from the prior that has the most evidence. Its error needs a wider one, because
evidence cannot speak for what the geometry hides: to a pair, noise that is stronger broadside looks
like even noise and a faster wave.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtri, softmax

from tapwise.ambient.invert.branches import GROUND_SPREADS, Branch
from tapwise.ambient.invert.curve import RIVAL_LOG_ODDS, Curve, Flag, neighbourhoods, stands_out
from tapwise.ambient.model.blocks import solve
from tapwise.ambient.model.coherency import Coherency
from tapwise.ambient.model.cox import Hyperparameters, complex_form, parts
from tapwise.ambient.model.ground import Ground
from tapwise.ambient.model.harmonics import Unevenness
from tapwise.ambient.model.laplace import Search
from tapwise.ambient.model.starting_curves import phase_gap
from tapwise.core.constants import BAND_LEVEL
from tapwise.core.numerics.arrays import Array

# From one pair. It falls with the fourth root of their number.
ALWAYS_HIDDEN = Unevenness(0.22, 5.0, 4.0)
# Noise that is seen to be uneven is also uneven in ways that are not seen.
HIDDEN_PER_SEEN, HIDDEN_OCTAVES, SEEN_ORDERS = 2.0, 1.0, 4
LEAST_ROUGHNESS = 0.5
PATH_SHARE = 0.5  # of the ground's variance at one place, that the mean along a path keeps
SHORT_PATH = 10.0  # radians
FEWEST_STATIONS_TO_RESAMPLE = 5
CORRELATED_STEPS = 3
TAIL = (1 - BAND_LEVEL) / 2
LONGEST_WAVELENGTH = 5.0  # in units of the longest pair's distance
WIDEST_BAND = 2.0  # upper bound over lower
SECOND_ZERO = 5.52  # of J0
LARGEST_SECOND_MODE = 0.15  # of the two modes' power
LARGEST_MISFIT, MISFIT_Z = 1.0, 4.0  # the power that the fit leaves beyond noise, over its own

Spread = Callable[[Search, Array], Array]


def velocity_basis(search: Search, frequency: Array) -> Array:
    """The matrix that takes the parameters to log velocity at `frequency`."""
    rows = search.model.curves.velocity_spline(np.log(frequency))
    return np.pad(rows, ((0, 0), (0, len(search.parameters) - rows.shape[1])))


def spread_of(search: Search, frequency: Array) -> Array:
    """The larger of the errors that the scatter between windows and between places implies."""
    basis, hyperparameters = velocity_basis(search, frequency), cautious_habits(search)
    precision = search.model.prior(hyperparameters).precision
    if len(np.unique(search.model.coherency.stations)) >= FEWEST_STATIONS_TO_RESAMPLE:
        by_place = _jackknife_variance(search, basis, precision)
    else:
        by_place = _variance_of_few_paths(search, basis, hyperparameters)
    return np.sqrt(np.maximum(variance_by_windows(search, basis, precision), by_place))


def variance_by_windows(search: Search, basis: Array, precision: Array) -> Array:
    """The posterior's, under the prior `precision`. Errors that pairs share may make it larger."""
    model, best = search.model, search.best
    sensitivity = solve(best.information + precision, basis.T)
    deviations = parts(model.coherency.deviations) * search.weight[..., None]
    from_groups = np.sum((model.blocks.pull(best.weighted, deviations) @ sensitivity) ** 2, axis=0)
    from_prior = np.sum(sensitivity * (precision @ sensitivity), axis=0)
    return np.maximum(_formal_variance(search, basis, precision), from_groups + from_prior)


def correlation_length(residual: Array) -> float:
    """How many neighbouring frequencies have, in effect, one residual between them."""
    steps = range(1, CORRELATED_STEPS + 1)
    products = [np.vdot(residual[step:], residual[:-step]) for step in steps]
    return float(1 + 2 * np.maximum(products, 0).sum() / np.vdot(residual, residual))


def excess_misfit(search: Search) -> float:
    """The residuals' variance over that which the scatter between windows explains, less one."""
    coherency = search.model.coherency
    squares = np.abs(coherency.values - complex_form(search.best.point.model)) ** 2 / 2
    return float(np.mean(squares / coherency.scatter(), where=coherency.usable) - 1)


def _formal_variance(search: Search, basis: Array, precision: Array) -> Array:
    information = search.best.information / correlation_length(search.best.residual)
    return np.sum(basis.T * solve(information + precision, basis.T), axis=0)


def cautious_habits(search: Search) -> Hyperparameters:
    (smoothness, unevenness, ground), orders = search.hyperparameters, search.model.harmonics.orders
    low = orders <= SEEN_ORDERS
    harmonics = search.model.blocks.evaluate("harmonics", search.parameters)[:, low]
    seen = np.sqrt(np.mean(harmonics**2, axis=0).sum() / np.sum(1 / orders[low]))
    hidden = Unevenness(HIDDEN_PER_SEEN * seen, np.inf, HIDDEN_OCTAVES)
    rougher = smoothness._replace(roughness=max(smoothness.roughness, LEAST_ROUGHNESS))
    pairs = len(search.model.coherency.distance)
    always = ALWAYS_HIDDEN._replace(spread=ALWAYS_HIDDEN.spread / pairs**0.25)
    return Hyperparameters(rougher, (*unevenness, always, hidden), ground)


def _jackknife_variance(search: Search, basis: Array, precision: Array) -> Array:
    """The curve's jackknife variance, from one Gauss-Newton step without each station in turn."""
    model, best, moves = search.model, search.best, []
    for station in np.unique(model.coherency.stations):
        involved = np.tile(model.coherency.side(station) != 0, 2)
        removed = model.blocks.information(best.weighted[..., involved])
        pull = model.blocks.pull(best.weighted[..., involved], best.residual[:, involved, None])[0]
        moves.append(basis @ solve(best.information - removed + precision, pull))
    return (len(moves) - 1) * np.var(moves, axis=0)


def _variance_of_few_paths(search: Search, basis: Array, hyperparameters: Hyperparameters) -> Array:
    """The variance with which few paths miss the site's mean, averaged over ground's unevenness."""
    ground = search.model.ground or Ground(search.model.coherency)
    model, spreads = replace(search.model, ground=ground), np.array(GROUND_SPREADS)
    added = model.blocks.size - len(search.parameters)
    basis, start = np.pad(basis, ((0, 0), (0, added))), np.pad(search.parameters, (0, added))
    search = Search(model, start, search.weight, search.hyperparameters)
    missed = PATH_SHARE / len(model.coherency.distance)
    if len(model.coherency.distance) == 1:
        # A long pair's curve is that of its path, and uneven ground costs it only some phase.
        phase = model.coherency.real.phase(np.exp(search.log_velocity))
        spreads *= min(1.0, SHORT_PATH / np.median(phase))
    priors = [model.prior(hyperparameters._replace(ground_spread=spread)) for spread in spreads]
    variances = np.array([_formal_variance(search, basis, prior.precision) for prior in priors])
    choices = [search.hyperparameters._replace(ground_spread=spread) for spread in spreads]
    weights = softmax([search.linear_evidence(choice) for choice in choices])
    return weights @ (variances + missed * spreads[:, None] ** 2)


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
