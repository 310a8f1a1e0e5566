import numpy as np
import pytest
from helpers import lag_matrix
from numpy.testing import assert_allclose
from scipy import optimize

from tapwise.core.results.quantities import coverage
from tapwise.paper.ant.statistics import two_sided_lags, two_way_statistics
from tapwise.paper.lti.solvers import solve
from tapwise.paper.shared.statistics import valid_statistics

TAPS, PAIRS, NOISE = 5, 3, 0.5
TRAINING = {"steps": 1500, "batch_size": None, "learning_rate": 0.1, "warmup": 0.04}


def model(solver, weighting="paper", noise=NOISE):
    return {
        "solver": solver,
        "weighting": weighting,
        "noise": noise,
        "prior_scale": 1.0,
        "training": TRAINING,
    }


@pytest.fixture
def problem(rng):
    u = rng.standard_normal((PAIRS, 40)).cumsum(1) / 3
    rows = np.array([lag_matrix(record, range(TAPS)) for record in u])
    y = rows @ rng.normal(0, 0.4, TAPS) + rng.normal(0, NOISE, u.shape)
    dense = rows[:, TAPS - 1 :].reshape(-1, TAPS), y[:, TAPS - 1 :].ravel()
    return valid_statistics(u, y, range(TAPS)), *dense


def test_exact_is_gaussian_conditioning(problem):
    statistics, rows, y = problem
    gain = rows.T / TAPS @ np.linalg.inv(rows @ rows.T / TAPS + NOISE**2 * np.eye(len(y)))
    posterior = solve(statistics, model("exact"), pairs=PAIRS)
    assert_allclose(posterior.mean, gain @ y, atol=1e-9)
    assert_allclose(posterior.covariance, (np.eye(TAPS) - gain @ rows) / TAPS, atol=1e-9)


@pytest.mark.parametrize(("weighting", "on_kl"), [("paper", 1 + 1 / PAIRS), ("elbo", 1 / PAIRS)])
def test_meanfield_minimises_the_mean_loss_plus_weighted_kl(problem, weighting, on_kl):
    statistics, rows, y = problem

    def loss(point):
        mean, variance = point[:TAPS], np.exp(2 * point[TAPS:])
        misfit = np.sum((y - rows @ mean) ** 2 + rows**2 @ variance) / (2 * NOISE**2)
        divergence = 0.5 * np.sum(TAPS * (variance + mean**2) - 1 - np.log(TAPS * variance))
        return misfit / PAIRS + on_kl * divergence

    best = optimize.minimize(loss, np.zeros(2 * TAPS)).x
    posterior = solve(statistics, model("meanfield", weighting), pairs=PAIRS)
    assert_allclose(posterior.mean, best[:TAPS], atol=1e-4)
    assert_allclose(posterior.std, np.exp(best[TAPS:]), rtol=1e-3)


@pytest.mark.parametrize("solver", ["meanfield", "exact"])
def test_residual_noise_is_the_expected_squared_residual(problem, solver):
    statistics, rows, y = problem
    posterior = solve(statistics, model(solver, noise="residual"), pairs=PAIRS)
    spread = np.einsum("nk,kl,nl->n", rows, posterior.covariance, rows)
    assert posterior.noise_variance == pytest.approx(
        np.mean((y - rows @ posterior.mean) ** 2 + spread), rel=1e-5
    )


def test_exact_intervals_are_calibrated_and_the_papers_stop_shrinking(rng):
    u, h = rng.standard_normal(200), rng.normal(0, 0.25, 16)
    clean = np.convolve(u, h)[:200]

    def fit(solver, pairs):
        y = clean + rng.normal(0, NOISE, (pairs, 200))
        return solve(
            valid_statistics(np.tile(u, (pairs, 1)), y, range(16)), model(solver), pairs=pairs
        )

    fits = [fit("exact", 5) for _ in range(400)]
    assert np.mean([coverage(fit.mean, fit.std, h, 0.9) for fit in fits]) == pytest.approx(
        0.9, abs=0.015
    )
    assert fit("exact", 80).std.mean() / fit("exact", 20).std.mean() == pytest.approx(0.5, abs=0.01)
    assert fit("meanfield", 80).std.mean() / fit("meanfield", 20).std.mean() > 0.95


@pytest.mark.xdist_group("tensorflow")
@pytest.mark.parametrize(
    ("weighting", "noise"), [("paper", "residual"), ("paper", 0.7), ("elbo", 0.7)]
)
def test_flipout_trains_to_meanfield_on_two_sided_swapped_pairs(rng, weighting, noise):
    first = rng.standard_normal((6, 120))
    second = 0.8 * np.roll(first, 2, axis=1) + 0.5 * rng.standard_normal(first.shape)
    statistics = two_way_statistics(first, second, two_sided_lags(10), one_bit=False)
    closed, trained = (
        solve(statistics, model(solver, weighting, noise), pairs=6, directions=2, rng=rng)
        for solver in ("meanfield", "flipout")
    )
    assert_allclose(trained.mean, closed.mean, atol=0.002)
    # One perturbation a step leaves a few percent of noise in each width.
    assert_allclose(trained.std, closed.std, rtol=0.15)
    assert trained.std.mean() == pytest.approx(closed.std.mean(), rel=0.04)
    assert trained.noise_variance == pytest.approx(closed.noise_variance, rel=0.05)
