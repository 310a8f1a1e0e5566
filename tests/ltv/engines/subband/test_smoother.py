import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

from tapwise.ltv.engines.subband.smoother import (
    Cells,
    fitted_values,
    leverages,
    normal_equations,
    smoothed,
)

BINS, FRAMES, TAPS = 2, 40, 3


def normal(rng, *shape):
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


def problem(rng, knots):
    x, y = normal(rng, BINS, FRAMES, 1, TAPS), normal(rng, BINS, FRAMES, 2)
    cells = Cells(x, y, rng.uniform(0.5, 2, (BINS, FRAMES)), 10 * np.arange(FRAMES))
    renewal = rng.uniform(0.01, 0.9, (len(knots) - 1, BINS, TAPS))
    return cells, rng.uniform(0.2, 2, (BINS, TAPS)), renewal


def dense(cells, knots, deviation, renewal, index):
    """One bin's design matrix, and the root of its prior covariance, in units of `deviation`."""
    hats = np.array([np.interp(cells.times, knots, one) for one in np.eye(len(knots))]).T
    design = np.einsum("fk,ft->fkt", hats, cells.x[index, :, 0] * deviation[index])
    root = np.eye(len(knots) * TAPS).reshape(len(knots), TAPS, -1)
    for knot, share in enumerate(renewal[:, index, :, None]):
        root[knot + 1] = np.sqrt(1 - share) * root[knot] + np.sqrt(share) * root[knot + 1]
    return design.reshape(FRAMES, -1), root.reshape(len(knots) * TAPS, -1)


@pytest.mark.parametrize("knots", [[0], [0, 390], [0, 95, 96, 250, 380]])
def test_it_is_the_textbook_gaussian_posterior(rng, knots):
    knots = np.array(knots)
    cells, deviation, renewal = problem(rng, knots)
    steps = normal(rng, len(knots), BINS, TAPS, 1)
    posterior = smoothed(normal_equations(cells, knots), deviation, renewal, steps)
    log_evidence = 0
    for index in range(BINS):
        design, root = dense(cells, knots, deviation, renewal, index)
        prior, noise, y = root @ root.T, np.diag(1 / cells.weights[index]), cells.y[index]
        total = design @ prior @ design.conj().T + noise
        gain = prior @ design.conj().T @ linalg.inv(total)
        moved = root @ steps[:, index].ravel()
        means = [gain @ y[:, 0], moved + gain @ (y[:, 1] - design @ moved)]
        assert_allclose(posterior.mean[:, index].reshape(-1, 2).T, means, atol=1e-10)

        blocks = (prior - gain @ design @ prior).reshape(len(knots), TAPS, len(knots), TAPS)
        for knot in range(len(knots)):
            assert_allclose(posterior.covariance[knot, index], blocks[knot, :, knot], atol=1e-10)
        for knot in range(len(knots) - 1):
            assert_allclose(posterior.lagged[knot, index], blocks[knot, :, knot + 1], atol=1e-10)
        for sign, covariance in ((1, total), (-1, noise)):
            square = np.vdot(y[:, 0], linalg.solve(covariance, y[:, 0])).real
            log_evidence -= sign * (square + np.linalg.slogdet(covariance)[1])

        fitted = fitted_values(cells, knots, posterior.mean[..., 0] * deviation)[index]
        assert_allclose(fitted, design @ means[0], atol=1e-5)
        total_leverage = leverages(cells, knots, posterior, deviation)[index].sum()
        assert total_leverage == pytest.approx(np.trace(design @ gain).real, rel=0.25)
    assert posterior.log_evidence == pytest.approx(log_evidence)
