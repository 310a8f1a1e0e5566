import numpy as np
import pytest
from helpers import log_normal_density, noise
from numpy.testing import assert_allclose
from scipy import optimize

from tapwise.core.numerics.gaussian import Statistics
from tapwise.lti.engines.kernel.evidence import Evidence
from tapwise.lti.engines.kernel.priors import PRIORS, KernelPrior

POINT = np.array([[0.7, np.log(4.0), 0.6, -2.0]])


def dense_problem(rng, is_complex):
    rows = noise(rng, (60, 12), is_complex)
    y = rows @ (0.7 ** np.arange(12)) + 0.3 * noise(rng, 60, is_complex)
    return (
        rows,
        y,
        Evidence(Statistics(rows.conj().T @ rows, rows.conj().T @ y, np.vdot(y, y).real, 60)),
    )


def test_kernels_have_their_textbook_forms():
    i, j = np.indices((8, 8))
    later, tc, ss = np.maximum(i, j), np.exp(-2 / 4), np.exp(-2 / 12)
    forms = {
        "ridge": np.eye(8),
        "tc": tc**later,
        "dc": tc ** ((i + j) / 2) * np.tanh(0.6) ** abs(i - j),
        "ss": 3 * (ss ** (i + j + later) / 2 - ss ** (3 * later) / 6),
    }
    for family, form in forms.items():
        assert_allclose(
            KernelPrior(family, 8).covariance(POINT[0]), np.exp(0.7) * form, err_msg=family
        )


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("family", PRIORS)
def test_evidence_and_posterior_match_the_dense_gaussian(rng, family, is_complex):
    rows, y, evidence = dense_problem(rng, is_complex)
    prior = KernelPrior(family, 12, onset=2)
    tuned = evidence.at([prior], POINT)
    posterior = evidence.posterior(tuned)
    kernel = posterior.noise_variance * prior.covariance(POINT[0])
    covariance = rows @ kernel @ rows.conj().T + posterior.noise_variance * np.eye(60)
    gain = kernel @ rows.conj().T @ np.linalg.inv(covariance)
    assert tuned.log_evidence == pytest.approx(log_normal_density(y, covariance))
    assert tuned.log_evidence > max(log_normal_density(y, s * covariance) for s in (0.98, 1.02))
    assert_allclose(posterior.mean, gain @ y, atol=1e-9)
    assert_allclose(posterior.covariance, kernel - gain @ rows @ kernel, atol=1e-9)
    bias = np.eye(12) - gain @ rows
    widened = 2 * bias @ kernel @ bias.conj().T + posterior.noise_variance * gain @ gain.conj().T
    assert_allclose(evidence.posterior(tuned, excess=1.0).covariance, widened, atol=1e-9)


@pytest.mark.parametrize("is_complex", [False, True])
def test_tuning_reaches_the_maximum_that_a_simplex_finds(rng, is_complex):
    evidence, priors = dense_problem(rng, is_complex)[2], [KernelPrior("tc", 12)]
    simplex = optimize.minimize(
        lambda point: -evidence.at(priors, np.array([[*point, 0, 0]])).log_evidence,
        [0, 1],
        method="Nelder-Mead",
    )
    assert evidence.tune(priors, POINT).log_evidence == pytest.approx(-simplex.fun, abs=0.05)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("family", ["dc", "tc", "ridge"])
def test_a_markov_priors_gradient_is_the_general_one(rng, monkeypatch, family, is_complex):
    evidence, priors = (
        dense_problem(rng, is_complex)[2],
        [KernelPrior(family, 6, k) for k in (0, 2)],
    )
    point = np.vstack([POINT, POINT - 0.3])
    quick = evidence._with_gradient(priors, point)
    monkeypatch.setattr(Evidence, "_as_chain", lambda *_: None)
    general = evidence._with_gradient(priors, point)
    assert quick[0] == pytest.approx(general[0])
    assert_allclose(quick[1], general[1], atol=1e-3)
