import numpy as np
import padasip
from helpers import lag_matrix
from numpy.testing import assert_allclose

from tapwise.paper.ltv.baselines import (
    recursive_least_squares,
    regressors,
    static_filter,
)


def test_baselines_match_padasip_and_least_squares(rng):
    u, y = rng.standard_normal((2, 150))
    peer = padasip.filters.FilterRLS(4, mu=0.97, eps=0.1, w="zeros").run(y, regressors(u, 4))[2]
    assert_allclose(recursive_least_squares(u, y, 4, 0.97)[:-1], peer[1:], atol=1e-8)
    assert_allclose(static_filter(u, y, 4)[0][0], np.linalg.pinv(lag_matrix(u, range(4))) @ y)
