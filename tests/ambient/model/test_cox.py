"""The model and its algebra, against sums over directions, SciPy and dense matrices."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import ive, jv, jvp

from benchmarks.generators.noise_field import Lobe, Patch, coherency
from tapwise.ambient.invert.branches import SEARCH_HYPERPARAMETERS
from tapwise.ambient.model import beam, ground
from tapwise.ambient.model.blocks import inverse
from tapwise.ambient.model.coherency import Coherency
from tapwise.ambient.model.cox import CoxModel, Terms, complex_form
from tapwise.ambient.model.harmonics import ORDERS, Harmonics, bessel
from tapwise.ambient.model.laplace import Search
from tapwise.ambient.model.smooth_curves import SmoothCurves

FREQUENCY = np.linspace(2, 8, 13)
POSITIONS = {"A": (0, 0), "B": (30, 5), "C": (-8, 22)}
PAIRS = np.array([[0, 1], [0, 2], [1, 2]])
EAST, NORTH = np.diff(np.array(list(POSITIONS.values()))[PAIRS], axis=1)[:, 0].T
DISTANCE, AZIMUTH = np.hypot(EAST, NORTH), np.arctan2(EAST, NORTH)
EVERYTHING = Terms(0.6, ((1, FREQUENCY[:, None] / 8),), has_beam=True, has_gains=True)


def summed(lobe):
    return coherency(POSITIONS, FREQUENCY, 300.0, lobe)[:, PAIRS[:, 1], PAIRS[:, 0]].T


def model_and_start(terms, values=None, is_uneven=False):
    values = 0.8 * summed(Lobe(0.4, 70)) if values is None else values
    usable = np.ones(values.shape, bool)
    data = Coherency(FREQUENCY, DISTANCE, AZIMUTH, PAIRS, values, np.zeros((1, 3, 13)), usable)
    curves = SmoothCurves(FREQUENCY, np.array([50, 6000]), None, 0.8)
    model = CoxModel(
        data, curves, Harmonics(data), terms, ground.Ground(data) if is_uneven else None
    )
    return model, model.start_from(np.full(13, np.log(300)), np.ones((13, 6)))


def test_the_table_matches_scipy(rng):
    x, orders = rng.uniform(0, 1, (30, 20)) ** 3 * 900, np.arange(ORDERS + 1)[:, None]
    values, slopes = bessel(x)
    assert_allclose(values, jv(orders, x[:, None]), atol=1e-5)
    assert_allclose(slopes, jvp(orders, x[:, None]), atol=3e-3)


@pytest.mark.parametrize("by_rays", [False, True])
def test_harmonics_give_the_sum_over_directions(by_rays):
    model, parameters = model_and_start(Terms(), is_uneven=by_rays)
    harmonics, blocks = model.harmonics, model.blocks
    sizes = 0.6 * ive(harmonics.orders, 5) / ive(0, 5) * harmonics.waves(np.radians([70 + 180]))[0]
    parameters[blocks["velocity"].span], parameters[blocks["amplitude"].span] = np.log(300), 0
    parameters[blocks["harmonics"].span] = sizes.repeat(harmonics.knots)
    assert_allclose(complex_form(model.at(parameters).model), summed(Lobe(0.6, 70, 5)), atol=1e-4)


@pytest.mark.parametrize("concentration", [2.0, 60.0])
def test_a_beam_gives_the_sum_over_directions(concentration):
    model, parameters = model_and_start(Terms(has_beam=True))
    values = {
        "velocity": np.log(300),
        "amplitude": -30,
        "beam": 1,
        "heading": [0, np.radians(70 + 180) / beam.HEADING_SPREAD],
        "concentration": np.log(concentration / beam.USUAL_CONCENTRATION)
        / beam.CONCENTRATION_SPREAD,
    }
    for name, value in values.items():
        parameters[model.blocks[name].span] = value
    fitted = complex_form(model.at(parameters).model)
    assert_allclose(fitted, summed(Lobe(1, 70, concentration)), atol=1e-4)


def test_the_ground_can_give_the_delays_of_a_patch():
    """Against a numerical integral along each ray. The curve is the mean along the pairs' paths."""
    patch, angles = Patch(25 + 8j, 12, -0.2), 2 * np.pi * np.arange(64) / 64
    places = np.array(list(POSITIONS.values())) @ [1, 1j]
    at_stations = patch.detour(places[:, None] - 100j * np.exp(-1j * angles), places[:, None])
    mean = patch.detour(*places[PAIRS.T]).sum() / DISTANCE.sum()
    true = np.diff(at_stations[PAIRS], axis=1)[:, 0].T
    true -= mean * DISTANCE * np.cos(angles[:, None] - AZIMUTH)
    model, _ = model_and_start(Terms(), is_uneven=True)
    shapes = model.ground.detours(model.coherency, 64).reshape(model.ground.count, -1).T
    sizes = np.linalg.lstsq(shapes, true.ravel())[0]
    assert np.linalg.norm(shapes @ sizes - true.ravel()) < 0.15 * np.linalg.norm(true)
    along_paths = np.rint(AZIMUTH / (2 * np.pi) * 3600).astype(int)
    added = model.ground.detours(model.coherency, 3600)[:, along_paths, range(3)]
    assert np.abs(added.sum(1)).max() < 0.01 * np.abs(added).max()


@pytest.mark.parametrize("is_uneven", [False, True])
@pytest.mark.parametrize("terms", [Terms(), Terms(second=0.0), EVERYTHING])
def test_the_normal_equations_are_those_of_a_numerical_jacobian(terms, is_uneven, rng):
    model, start = model_and_start(terms, is_uneven=is_uneven)
    at = start + 0.05 * rng.standard_normal(len(start))
    steps = 2e-3 * np.eye(len(at))
    jacobian = [(model.at(at + step).model - model.at(at - step).model).ravel() for step in steps]
    jacobian, residual = np.array(jacobian).T / 4e-3, rng.standard_normal((13, 6, 1))
    patterns, dense = model.at(at).patterns, jacobian.T @ jacobian
    scale = (
        np.sqrt(np.outer(dense.diagonal(), dense.diagonal())) + 1e-2
    )  # the model is in single precision
    assert_allclose(model.blocks.information(patterns) / scale, dense / scale, atol=0.02)
    assert_allclose(
        model.blocks.pull(patterns, residual)[0], residual.ravel() @ jacobian, atol=0.03
    )


def test_the_cost_integrates_the_harmonics_out(rng):
    """With the curves fixed, the data are Gaussian. Its density is taken with dense matrices."""
    model, start = model_and_start(Terms(), 0.7 * summed(Lobe(0.1, 70)))
    weight, harmonics, offsets = np.full((13, 6), 20.0), model.blocks["harmonics"].span, []
    prior, identity = model.prior(SEARCH_HYPERPARAMETERS), np.eye(len(start))
    for shift in (-0.03, 0, 0.03):
        at = start + shift * (np.arange(len(start)) < harmonics.start)
        even = model.at(at).model.ravel()
        columns = np.array(
            [model.at(at + step).model.ravel() - even for step in identity[harmonics]]
        ).T
        covariance = (
            columns @ np.linalg.solve(prior.precision[harmonics, harmonics], columns.T)
            + np.eye(78) / 400
        )
        left = model.data.ravel() - even
        dense = -stats.multivariate_normal.logpdf(left, cov=covariance)
        dense += (at - prior.mean) @ prior.precision @ (at - prior.mean) / 2
        at[harmonics] = np.linalg.solve(
            prior.precision[harmonics, harmonics], columns.T @ np.linalg.solve(covariance, left)
        )
        offsets.append(Search(model, at, weight, SEARCH_HYPERPARAMETERS).best.cost - dense)
    assert np.ptp(offsets) < 0.02


@pytest.mark.parametrize("terms", [Terms(), Terms(second=0.6)])
def test_the_slope_of_the_harmonics_volume(terms, rng):
    model, start = model_and_start(terms)
    at, weight = start + 0.05 * rng.standard_normal(len(start)), np.full((13, 6), 20.0)

    def volume(parameters):
        best = Search(model, parameters, weight, SEARCH_HYPERPARAMETERS).best
        return best.cost - best.joint

    numerical = [(volume(at + step) - volume(at - step)) / 0.02 for step in 0.01 * np.eye(len(at))]
    best = Search(model, at, weight, SEARCH_HYPERPARAMETERS).best
    slope = model.volume_slope(best.point, weight, inverse(best.root))
    assert_allclose(slope, numerical, atol=0.02, rtol=0.02)
