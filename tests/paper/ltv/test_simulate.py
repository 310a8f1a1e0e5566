import numpy as np
from helpers import lag_matrix
from numpy.testing import assert_allclose

from tapwise.paper.ltv.simulate import mixing_weights, respond


def test_time_varying_truth(rng):
    weights = mixing_weights(5, 0.5)
    assert_allclose(weights[0], np.exp([2, 0, 0]) / np.exp([2, 0, 0]).sum())
    assert_allclose(weights[2], np.exp([0, 4, 2]) / np.exp([0, 4, 2]).sum())
    u, h = rng.standard_normal(20), rng.standard_normal((20, 4))
    assert_allclose(respond(u, h), np.sum(lag_matrix(u, range(4)) * h, 1))
