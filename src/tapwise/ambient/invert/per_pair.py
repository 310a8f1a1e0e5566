"""Each pair's own curve. Its prior is the array's fit, with room for the pair to differ."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from tapwise.ambient.invert.array_fit import ArrayFit
from tapwise.ambient.invert.bands import (
    band_of,
    cautious_habits,
    variance_by_windows,
    velocity_basis,
)
from tapwise.ambient.invert.branches import Branch, excess_variance
from tapwise.ambient.invert.curve import Curve, Flag
from tapwise.ambient.model.blocks import solve
from tapwise.ambient.model.coherency import Coherency
from tapwise.ambient.model.harmonics import Unevenness
from tapwise.ambient.model.laplace import Search
from tapwise.ambient.model.smooth_curves import CurvePrior
from tapwise.ambient.model.starting_curves import neighbouring_branches
from tapwise.core.numerics.arrays import Array

# How far a pair may differ from the array in log c and in log A, and over how many octaves.
DIFFERENCES, OCTAVES = {"velocity": 0.1, "amplitude": 0.2}, 1.5
# The array's fit takes some of the pairs' differences for the noise's direction; the more so, the
# fewer they are. This spread is for one pair, and falls with the root of their number.
MISTAKEN_DIRECTION = 0.3


def pair_curves(fit: ArrayFit, pairs: Array, frequency: Array) -> list[Curve]:
    """A curve for each of the `pairs` (pair, 2). One left out of the `fit` has no signal."""
    array, whole = fit.attempts[0].search, fit.curve
    measured = fit.attempts[0].model.coherency
    if len(pairs) == 1:
        return [whole]
    prior, curves = _prior(array), []
    for pair in pairs:
        if (which := np.all(measured.stations == pair, axis=1)).any():
            curve = _curve(array, measured.of_pairs(which), prior, frequency)
            # What is in doubt for the array is in doubt in the prior.
            in_doubt = whole.flags != 0
            lower = np.where(in_doubt, np.minimum(curve.lower, whole.lower), curve.lower)
            upper = np.where(in_doubt, np.maximum(curve.upper, whole.upper), curve.upper)
            curves.append(Curve(curve.velocity, lower, upper, curve.flags | whole.flags))
        else:
            curves.append(replace(whole, flags=whole.flags | np.int8(Flag.NO_SIGNAL)))
    return curves


def _prior(array: Search) -> CurvePrior:
    model, identity = array.model, np.eye(len(array.parameters))
    cautious = model.prior(cautious_habits(array))
    covariance = solve(array.best.information + cautious.precision, identity)
    for name, spread in DIFFERENCES.items():
        span, basis = model.blocks[name].span, model.blocks[name].basis
        octaves = np.log2(model.coherency.frequency[-1] / model.coherency.frequency[0])
        # A spline's coefficients are nearly its values, at evenly spaced knots.
        knot_octaves = octaves / (basis.shape[1] - 3)
        apart = np.sqrt(3) * linalg.toeplitz(np.arange(basis.shape[1])) * knot_octaves / OCTAVES
        covariance[span, span] += spread**2 * (1 + apart) * np.exp(-apart)  # Matérn 3/2
    pairs = len(model.coherency.distance)
    mistaken = Unevenness(MISTAKEN_DIRECTION / np.sqrt(pairs), np.inf, OCTAVES)
    span = model.blocks["harmonics"].span
    covariance[span, span] += solve(model.harmonics.precision(mistaken), identity[span, span])
    return CurvePrior(array.parameters, solve(covariance, identity), np.zeros(()))


def _curve(array: Search, coherency: Coherency, prior: CurvePrior, frequency: Array) -> Curve:
    model = replace(array.model, coherency=coherency)
    weight = model.weight_by_scatter()
    near = Search(model, prior.mean, weight, array.hyperparameters, prior).finish()
    weight = weight / np.sqrt(excess_variance(near))[:, None]
    starts, velocity_span = [near.parameters], model.blocks["velocity"].span
    phase = coherency.real.phase(np.exp(near.log_velocity))[0]
    for curve in neighbouring_branches(coherency.real, near.log_velocity):
        if np.median(np.abs(curve - array.log_velocity)) < 3 * DIFFERENCES["velocity"]:
            starts.append(prior.mean.copy())
            starts[-1][velocity_span] = model.curves.following(curve, phase)
    searches = [Search(model, at, weight, array.hyperparameters, prior).finish() for at in starts]
    branches = [Branch(search, search.log_evidence()) for search in searches]
    branches.sort(key=lambda branch: -branch.log_evidence)
    return band_of(branches, frequency, _spread)


def _spread(search: Search, frequency: Array) -> Array:
    basis = velocity_basis(search, frequency)
    return np.sqrt(variance_by_windows(search, basis, search.prior.precision))
