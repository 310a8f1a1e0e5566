"""Paths with their own directions, shifts and timings, and a common phase, beside dense solves."""

import numpy as np
import pytest
from helpers import lag_matrix, log_normal_density, noise
from numpy.testing import assert_allclose
from scipy import linalg, signal
from scipy.interpolate import BSpline

from tapwise.core.records.signals import Signals, paired_records
from tapwise.ltv.engines.spline.model.design import Design, Paths
from tapwise.ltv.engines.spline.model.gp import Fluctuation
from tapwise.ltv.engines.spline.model.knots import Timing
from tapwise.ltv.engines.spline.model.phase import RandomWalk
from tapwise.ltv.engines.spline.model.solved import Solved

LENGTH, SPACING = 90, 5


def kernel_of(timing):
    count = LENGTH // SPACING + 2
    places = (np.arange(LENGTH) + 0.5) / SPACING
    basis = BSpline.design_matrix(places, np.arange(-2.0, count + 1), 2).toarray()
    response = signal.lfilter([1], timing.polynomial(SPACING), signal.unit_impulse(5000))
    covariance = np.array([response[k:] @ response[: len(response) - k] for k in range(count)])
    return basis @ linalg.toeplitz(covariance / covariance[0]) @ basis.T


def test_the_banded_solution_equals_the_dense_gp(rng):
    u, y, time = noise(rng, LENGTH, True), noise(rng, LENGTH, True), np.arange(LENGTH)
    signals = Signals.join(*paired_records(u, y), range(6), at_rest=True, offset=False)
    directions, shifts = np.array([[1, 0], [0, 0.8], [0, 0.6j]]), np.array([0.0, 0.03])
    paths, active = Paths.along(directions, shifts).with_level(), np.array([0, 3, 5])
    design = Design(signals, 0, range(6), active=active, paths=paths)
    timings, variances = [Timing(20, 1.0), Timing(30, 0.3, 2), Timing(40, 10.0)], [0.5, 2.0, 0.3]
    prior = Fluctuation(np.diag(variances), *timings[0][:2], tuple(timings[1:]))
    solved = Solved.of(design, design.statistics(SPACING), prior)
    ((_, mean, variance),), static = solved.tap_moments(), solved.static

    turns = np.exp(2j * np.pi * np.outer(time, shifts))
    rows = lag_matrix(signals.u.values[0, signals.times], range(6))[:, active]
    columns = [*(rows @ directions * turns).T, np.ones(LENGTH)]
    kernels = [
        static.noise_variance * (static.prior_variance + size * kernel_of(timing))
        for size, timing in zip(variances, timings, strict=True)
    ]
    links = [kernel * x.conj() for kernel, x in zip(kernels, columns, strict=True)]
    covariance = sum(x[:, None] * link for x, link in zip(columns, links, strict=True))
    covariance += static.noise_variance * np.eye(LENGTH)
    observed, inverse = signals.y.values[0, signals.times], np.linalg.inv(covariance)
    gains = np.transpose([link @ inverse @ observed for link in links[:2]])
    left = [
        np.diag(k - link @ inverse @ link.conj().T).real
        for k, link in zip(kernels, links, strict=True)
    ]
    assert static.log_evidence == pytest.approx(log_normal_density(observed, covariance), abs=1e-5)
    assert_allclose(mean, gains * turns @ directions.T, atol=1e-6)
    assert_allclose(variance, np.transpose(left[:2]) @ np.abs(directions.T) ** 2, rtol=1e-5)


def test_the_common_phase_equals_a_dense_random_walk(rng):
    precisions, readings = rng.uniform(0, 50, 60), np.cumsum(rng.normal(0, 0.2, 60))
    walk, time = RandomWalk(readings, precisions, np.array([0, 35])), np.arange(60)

    def prior(step):
        parts = (step * np.minimum.outer(time[:n], time[:n]) + 1e5 for n in (35, 25))
        return linalg.block_diag(*parts)

    def dense_cost(step):
        return -log_normal_density(readings, prior(step) + np.diag(1 / precisions))

    covariance = np.linalg.inv(np.linalg.inv(prior(0.03)) + np.diag(precisions))
    found, std = walk.posterior(0.03), covariance.diagonal() ** 0.5
    assert_allclose(found.mean, covariance @ (precisions * readings), atol=1e-4)
    assert_allclose(found.std, std, rtol=1e-4)
    assert_allclose(found.correlation[1:], covariance.diagonal(1) / std[1:] / std[:-1], atol=1e-4)
    difference = dense_cost(0.03) - dense_cost(0.002)
    assert walk.cost(0.03) - walk.cost(0.002) == pytest.approx(difference, abs=1e-3)
