"""The long engine's FFT products and iterations, against matrices written out."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

from benchmarks.generators import rooms
from tapwise.core.numerics.tiles import tap_variances, to_taps, to_tiles
from tapwise.core.records.signals import Signals, paired_records
from tapwise.lti.engines.long.layout import RecordLayout
from tapwise.lti.engines.long.solve import Equations
from tapwise.lti.engines.long.tuning import tune
from tapwise.lti.engines.long.whitened import Whitened

FRAME, COUNT = 64, 16


def regressors(x, taps, rows, levels):
    matrix = np.hstack([linalg.toeplitz(channel, np.zeros(taps)) for channel in x]) * rows[:, None]
    for span in levels:
        matrix[span] -= np.outer(rows[span], matrix[span][rows[span]].mean(0))
    return matrix


def test_products_with_gaps_levels_silence_and_two_inputs(rng):
    x, y, h = rng.standard_normal((2, 900)), rng.standard_normal(900), rng.standard_normal((2, 48))
    x[:, 300:600] = 0
    rows, levels = rng.random(900) > 0.2 * (np.arange(900) < 200), [slice(400), slice(400, 900)]
    equations, matrix = Equations(x, 48, rows, levels), regressors(x, 48, rows, levels)
    assert_allclose(equations.gram(h).ravel(), matrix.T @ matrix @ h.ravel(), atol=1e-8)
    assert_allclose(equations.cross(y).ravel(), matrix.T @ y, atol=1e-9)


@pytest.mark.parametrize("kind", ["white", "pink", "sweep"])
def test_a_thousand_taps_agree_with_a_dense_solve_of_the_tuned_model(rng, kind):
    u = rooms.probe(kind, rng, 8000, 1500)
    y = rooms.noisy(rng, rooms.played(u, rooms.room(rng, 1000, 50)), 20, pole=0.5)
    signals = Signals.join(*paired_records(u, y), range(1), at_rest=True, offset=True)
    layout = RecordLayout.of(signals, 0, 0, 128, at_rest=True)
    start = Whitened(
        layout, np.ones(1), FRAME, COUNT, 1000, True, "sweep" if kind == "sweep" else "steady"
    )
    last, _ = tune(start, 0, COUNT, order=1)

    data, basis = last.data, to_taps(np.eye(FRAME * COUNT).reshape(-1, COUNT, FRAME)).T
    matrix = regressors(data.x, FRAME * COUNT, data.rows, layout.spans) @ basis
    noise = last.colour[0]
    covariance = linalg.inv(matrix.T @ matrix / noise + np.diag(1 / last.prior.ravel()))
    mean = basis @ covariance @ matrix.T @ data.y / noise
    std = np.sqrt(np.diag(basis @ covariance @ basis.T))

    assert np.abs((to_taps(last.mean)[0] - mean) / std).max() < 0.05
    ratio = np.sqrt(tap_variances(last.variances)[0]) / std
    assert np.median(ratio) == pytest.approx(1, abs=0.05)
    assert np.mean(abs(ratio - 1) < 0.15) > 0.95


def test_tiles_are_orthonormal_and_lie_where_they_say(rng):
    basis = to_taps(np.eye(128).reshape(-1, 4, 32))
    assert_allclose(basis @ basis.T, np.eye(128), atol=1e-12)
    assert_allclose(to_tiles(basis, 32).reshape(128, -1), np.eye(128), atol=1e-12)
    tile = basis[2 * 32 + 9]
    assert tile**2 @ np.arange(128) == pytest.approx(2.5 * 32, abs=1)
    assert np.abs(np.fft.rfft(tile, 6400)).argmax() / 6400 == pytest.approx(9.5 / 64, abs=0.005)
    variances = rng.random((4, 32))
    assert_allclose(tap_variances(variances), variances.ravel() @ basis**2)
