"""The standard deviation of a fitted curve's log velocity.

The curve comes from the prior that has the most evidence. Its error needs a wider one, because
evidence cannot speak for what the geometry hides: to a pair, noise that is stronger broadside looks
like even noise and a faster wave.
"""

from dataclasses import replace

import numpy as np
from scipy.special import softmax

from tapwise.ambient.invert.branches import GROUND_SPREADS
from tapwise.ambient.model.cox import Hyperparameters, complex_form, parts
from tapwise.ambient.model.ground import Ground
from tapwise.ambient.model.harmonics import Unevenness
from tapwise.ambient.model.laplace import Search
from tapwise.core.numerics.arrays import Array
from tapwise.core.numerics.cholesky import solve

# From one pair. It falls with the fourth root of their number.
ALWAYS_HIDDEN = Unevenness(0.22, 5.0, 4.0)
# Noise that is seen to be uneven is also uneven in ways that are not seen.
HIDDEN_PER_SEEN, HIDDEN_OCTAVES, SEEN_ORDERS = 2.0, 1.0, 4
LEAST_ROUGHNESS = 0.5
PATH_SHARE = 0.5  # of the ground's variance at one place, that the mean along a path keeps
SHORT_PATH = 10.0  # radians
FEWEST_STATIONS_TO_RESAMPLE = 5
CORRELATED_STEPS = 3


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
    """From one Gauss-Newton step without each station in turn."""
    model, best, moves = search.model, search.best, []
    for station in np.unique(model.coherency.stations):
        involved = np.tile(model.coherency.side(station) != 0, 2)
        removed = model.blocks.information(best.weighted[..., involved])
        pull = model.blocks.pull(best.weighted[..., involved], best.residual[:, involved, None])[0]
        moves.append(basis @ solve(best.information - removed + precision, pull))
    return (len(moves) - 1) * np.var(moves, axis=0)


def _variance_of_few_paths(search: Search, basis: Array, hyperparameters: Hyperparameters) -> Array:
    """Of the site's mean, which few paths may miss, averaged over how uneven the ground may be."""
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
