"""Plain constructions that the fast code is checked against."""

import numpy as np


def noise(rng, shape, is_complex=False):
    values = rng.standard_normal(shape)
    return (values + 1j * rng.standard_normal(shape)) / np.sqrt(2) if is_complex else values


def lag_matrix(u, lags):
    """u[n - lag], with zeros outside the record."""
    return np.array([[u[n - k] if 0 <= n - k < len(u) else 0 for k in lags] for n in range(len(u))])


def log_normal_density(y, covariance):
    half = 1.0 if np.iscomplexobj(y) else 0.5
    quadratic = np.vdot(y, np.linalg.solve(covariance, y)).real
    return -half * (quadratic + np.linalg.slogdet(covariance)[1] + len(y) * np.log(np.pi / half))
