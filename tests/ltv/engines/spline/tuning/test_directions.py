"""Taps that move together, on records too short to fix the directions."""

import numpy as np
import pytest
from helpers import noise
from numpy.testing import assert_allclose

import tapwise
from tapwise.core.records.signals import Signals, paired_records
from tapwise.core.results.quantities import coverage
from tapwise.ltv.engines.spline.model import gp
from tapwise.ltv.engines.spline.model.design import Design
from tapwise.ltv.engines.spline.model.knots import Timing
from tapwise.ltv.engines.spline.model.solved import Solved
from tapwise.paper.ltv.simulate import respond


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.slow
def test_one_shared_movement_is_tracked_nearly_as_well_as_if_its_path_were_known(is_complex):
    rng, ratios, covered = np.random.default_rng(0), [], []
    path = np.sin(np.arange(500) / 70)[:, None]
    for _ in range(4):
        u, (mean, direction) = noise(rng, 500, is_complex), noise(rng, (2, 12), is_complex)
        h = 0.3 * mean + 0.1 * path * direction
        y = respond(u, h) + 0.2 * noise(rng, 500, is_complex) + 1
        posterior = tapwise.track(u, y, 12, at_rest=True)
        least = 0.2 * np.sqrt(2 / 500)  # of least squares, with two unknowns for each tap
        ratios.append(np.sqrt(np.mean(abs(posterior.mean - h) ** 2)) / least)
        covered.append(coverage(posterior.mean, posterior.std, h, 0.95))
        assert posterior.noise_std == pytest.approx(0.2, rel=0.1)
    assert np.mean(ratios) < 1.35
    assert np.mean(covered) > 0.92


@pytest.mark.parametrize("is_complex", [False, True])
def test_the_moments_are_the_evidences_slope_and_the_errors_of_refits(rng, is_complex):
    u, root = noise(rng, 150, is_complex), noise(rng, (2, 2), is_complex)
    y = u * np.sin(np.arange(150) / 9) + 0.3 * noise(rng, 150, is_complex)
    signals = Signals.join(*paired_records(u, y), range(2), at_rest=True, offset=False)
    design, covariance = Design(signals, 0, range(2)), root @ root.conj().T + np.eye(2)
    solved = Solved.of(design, design.statistics(4), gp.Fluctuation(covariance, 12.0, 1.0))

    # Given μ, the slope by Σ is Σ⁻¹·(M - Γ·Σ)·Σ⁻¹, halved for real signals.
    knots, basis = solved.solution.knots, np.zeros((150, solved.solution.knots.total))
    first, weights = knots.locate(0, np.arange(150))
    np.put_along_axis(basis, first[:, None] + np.arange(3), weights, axis=1)
    bands = knots.prior_precision(Timing(12.0, 1.0))[0]
    lower = sum(np.diag(bands[: knots.total - b, b], -b) for b in range(3))
    kernel = basis @ np.linalg.inv(lower + np.tril(lower, -1).T) @ basis.T
    rows = design.raw_rows(signals.times)
    x, residual = rows[:, :2], rows[:, -1] - rows[:, :-1] @ solved.static.mean
    inverse = np.linalg.inv(x @ covariance @ x.conj().T * kernel + np.eye(150))
    pull, variance = inverse @ residual, solved.static.noise_variance
    slope = x.conj().T @ ((np.outer(pull, pull.conj()) / variance - inverse) * kernel) @ x
    moments = solved.energy() - solved.determined() @ covariance
    assert_allclose(moments, covariance @ slope @ covariance, atol=1e-6)

    errors, uncertain = solved.left_out()
    assert_allclose(errors, pull / inverse.diagonal(), atol=1e-8)
    assert_allclose(uncertain, variance * (1 / inverse.diagonal().real - 1), atol=1e-8)
