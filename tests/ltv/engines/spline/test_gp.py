import numpy as np
import pytest
from helpers import lag_matrix, log_normal_density, noise
from numpy.testing import assert_allclose
from scipy import linalg, signal
from scipy.interpolate import BSpline

from tapwise.core.records.signals import Signals, paired_records
from tapwise.ltv.engines.spline.model import gp
from tapwise.ltv.engines.spline.model.design import Design
from tapwise.ltv.engines.spline.model.knots import autoregression
from tapwise.ltv.engines.spline.model.solved import Solved

LAGS = range(-1, 2)


def spline_kernel(length, spacing, time_scale, damping):
    """The covariance over time, from SciPy's B-splines and the recursion's impulse response."""
    count = -(-length // spacing) + 2
    basis = BSpline.design_matrix(
        (np.arange(length) + 0.5) / spacing, np.arange(-2.0, count + 1), 2
    ).toarray()
    first, second = autoregression(spacing / time_scale, damping)
    response = signal.lfilter([1], [1, -first, -second], signal.unit_impulse(20000))
    covariance = np.array([response[k:] @ response[: len(response) - k] for k in range(count)])
    return basis @ linalg.toeplitz(covariance / covariance[0]) @ basis.T


def correlated(rng, is_complex):
    root = noise(rng, (3, 3), is_complex)
    return root @ root.conj().T + 0.1 * np.eye(3)


def banded_and_dense(u, y, spacing, fluctuation, kernel, offset=False):
    signals = Signals.join(*paired_records(u, y), LAGS, at_rest=False, offset=offset)
    design = Design(signals, 0, LAGS)
    solved = Solved.of(design, design.statistics(spacing), fluctuation)
    static = solved.static
    mean, variance = (
        np.concatenate(pieces) for pieces in list(zip(*solved.tap_moments(), strict=True))[1:]
    )

    times = np.concatenate(
        [start + np.arange(n) for start, n in zip(signals.starts, signals.lengths, strict=True)]
    )
    seen = signals.rows(0, LAGS)[times]
    rows, observed = (
        lag_matrix(signals.u.values[0], LAGS)[times][seen],
        signals.y.values[0][times][seen],
    )
    priors = static.noise_variance * (
        static.prior_variance * np.eye(3)[:, :, None, None]
        + fluctuation.covariance[:, :, None, None] * kernel
    )
    links = np.einsum("kltm,ml->ktm", priors[..., seen], rows.conj())
    covariance = sum(
        column[:, None] * link[seen] for link, column in zip(links, rows.T, strict=True)
    )
    covariance = covariance + static.noise_variance * np.eye(len(rows)) + 1e6 * offset
    gains = [link @ np.linalg.inv(covariance) for link in links]
    dense_mean = np.transpose([gain @ observed for gain in gains])
    explained = [
        np.sum(gain * link.conj(), 1).real for gain, link in zip(gains, links, strict=True)
    ]
    dense_variance = np.einsum("kktt->tk", priors).real - np.transpose(explained)
    dense_evidence = log_normal_density(observed, covariance)
    return (mean, variance, static.log_evidence), (dense_mean, dense_variance, dense_evidence)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("offset", [False, True])
@pytest.mark.parametrize(("spacing", "damping"), [(1, 1.0), (4, 0.2), (7, 5.0)])
def test_banded_solution_equals_the_dense_gp(rng, spacing, damping, offset, is_complex):
    u = [noise(rng, length, is_complex) for length in (70, 45)]
    y = [
        record * np.sin(np.arange(len(record)) / 9) + 0.3 * noise(rng, len(record), is_complex) + 1
        for record in u
    ]
    u[0][20] = y[1][10:16] = np.nan
    kernel = linalg.block_diag(
        *(spline_kernel(len(record), spacing, 15.0, damping) for record in u)
    )
    ours, dense = banded_and_dense(
        u, y, spacing, gp.Fluctuation(correlated(rng, is_complex), 15.0, damping), kernel, offset
    )
    assert_allclose(ours[0], dense[0], atol=1e-5)
    assert_allclose(ours[1], dense[1], rtol=1e-4)
    if not offset:
        assert ours[2] == pytest.approx(dense[2], abs=1e-5)


def test_critical_damping_is_the_matern_three_halves_gp(rng):
    u = rng.standard_normal(200)
    y = u * np.sin(np.arange(200) / 20) + 0.3 * rng.standard_normal(200)
    distance = 2 * abs(np.subtract.outer(np.arange(200), np.arange(200))) / 60
    ours, dense = banded_and_dense(
        [u], [y], 2, gp.Fluctuation(np.eye(3), 60.0, 1.0), (1 + distance) * np.exp(-distance)
    )
    assert_allclose(ours[0], dense[0], atol=0.005)
    assert_allclose(ours[1], dense[1], rtol=0.03)


def test_batching_does_not_change_the_result(rng, monkeypatch):
    u, y = rng.standard_normal((2, 120))
    for module in (
        "tapwise.core.numerics.arrays",
        "tapwise.ltv.engines.spline.model.banded",
        "tapwise.ltv.engines.spline.model.design",
    ):
        monkeypatch.setattr(f"{module}.VALUES_PER_BATCH", 100)
    ours, dense = banded_and_dense(
        [u], [y], 3, gp.Fluctuation(np.eye(3), 20.0, 1.0), spline_kernel(120, 3, 20.0, 1.0)
    )
    assert_allclose(ours[0], dense[0], atol=1e-7)
    assert_allclose(ours[1], dense[1], rtol=1e-6)
