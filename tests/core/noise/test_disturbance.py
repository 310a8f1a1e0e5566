"""Whitening under a slow disturbance, against the dense covariance."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

from tapwise.core.noise.whitening import Autoregression, Disturbance, Whitener, whitener


@pytest.mark.parametrize("a", [[1.0], [1, -0.6, 0.3], [1, 0.4j]], ids=["white", "real", "complex"])
@pytest.mark.parametrize("missing", [[], [0, 1, 7, 20, 21, 22, 39]], ids=["whole", "gaps"])
@pytest.mark.parametrize("size", [0.02, 3.0])
def test_the_likelihood_is_the_dense_gaussians(a, missing, size, rng):
    noise, known = Autoregression(np.array(a)), ~np.isin(np.arange(40), missing)
    pole = np.exp(-1 / 12)
    driving = np.eye(40) + size**2 / (1 - pole**2) * linalg.toeplitz(pole ** np.arange(40))
    colouring = np.linalg.inv(Whitener(noise, np.ones(40, bool))(np.eye(40, dtype=noise.a.dtype)).T)
    covariance = (colouring @ driving @ colouring.conj().T)[np.ix_(known, known)]
    signals = rng.standard_normal((3, 40)).astype(noise.a.dtype)

    whiten = whitener(noise, known, Disturbance(size, 12))

    white, seen = whiten(signals), signals[:, known]
    assert_allclose(white.conj() @ white.T, seen.conj() @ np.linalg.solve(covariance, seen.T))
    assert whiten.log_determinant == pytest.approx(np.linalg.slogdet(covariance)[1])
