import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

from tapwise.paper.ltv.baselines import static_filter
from tapwise.paper.ltv.simulate import respond
from tapwise.paper.ltv.stitching import stitch

pytestmark = pytest.mark.xdist_group("tensorflow")
SETTINGS = {
    "posterior": "low_rank",
    "objective": "noise_weighted",
    "rank": 3,
    "window": 16,
    "copies": 2,
    "filters": 8,
    "amplitude": 2.0,
    "length_scale": 8.0,
    "jitter": 1e-3,
    "kl_weight": 5e-5,
    "steps": 400,
    "learning_rate": 0.01,
    "prior_learning_rate": 0.05,
    "warmup": 0.04,
}


def train(rng, **changes):
    from tapwise.paper.ltv.amortized import AmortizedModel

    u = rng.standard_normal(150)
    h = np.column_stack([np.sin(np.arange(150) / 20), np.full(150, 0.5), np.zeros(150)])
    y = respond(u, h) + 0.1 * rng.standard_normal(150)
    fits = AmortizedModel(u, y, 3, 0.1, SETTINGS | changes, rng).train()
    return u, y, h, fits, stitch(fits.mean, fits.std)[0]


def test_default_objective_tracks(rng):
    u, y, h, _, mean = train(rng)
    assert linalg.norm(mean - h) < 0.3 * linalg.norm(static_filter(u, y, 3)[0] - h)


@pytest.mark.parametrize("objective", ["printed", "sampled", "unsquared"])
@pytest.mark.slow
def test_the_papers_dense_posterior_trains_under_its_objectives(rng, objective):
    u, y, _, fits, mean = train(rng, posterior="dense", objective=objective, window=8, steps=300)
    assert np.std(y - respond(u, mean)) < 0.3 * np.std(y)
    assert fits.length_scale != pytest.approx(8.0, rel=1e-3)


@pytest.mark.parametrize("window", [32, 21, 8])
def test_encoder_equals_plain_convolutions_in_value_and_gradient(rng, window):
    from tapwise.paper.ltv.encoder import LAYERS, LEAK, Encoder
    from tapwise.paper.shared.training import tf

    windows = rng.standard_normal((5, window, 2)).astype(np.float32)
    encoder = Encoder(windows, 4, rng)
    for bias in encoder.biases:
        bias.assign(rng.normal(0, 0.1, bias.shape))
    with tf.GradientTape(persistent=True) as tape:
        plain = windows
        for (_, width, stride), kernel, bias in zip(
            LAYERS, encoder.kernels, encoder.biases, strict=True
        ):
            filters = tf.reshape(kernel, (width, -1, kernel.shape[1]))
            plain = tf.nn.leaky_relu(tf.nn.conv1d(plain, filters, stride, "SAME") + bias, LEAK)
        plain = tf.reshape(plain, (5, -1))
        tuned = encoder()
    assert_allclose(tuned, plain, atol=1e-6)
    for ours, theirs in zip(
        *(tape.gradient(loss, encoder.kernels) for loss in (tuned, plain)), strict=True
    ):
        assert_allclose(ours, theirs, atol=1e-5)


@pytest.mark.parametrize("family", ["low_rank", "dense"])
def test_analytic_output_moments_match_draws(rng, family):
    from tapwise.paper.ltv.window_posteriors import (
        DensePosterior,
        LowRankPosterior,
        leading_eigenfunctions,
    )
    from tapwise.paper.shared.training import seed_tensorflow, tf

    seed_tensorflow(rng)
    kernel = np.exp(-0.5 * np.subtract.outer(np.arange(4), np.arange(4)) ** 2) + 1e-3 * np.eye(4)
    kind, size, last = (
        (DensePosterior, 4, 2)
        if family == "dense"
        else (LowRankPosterior, 3, leading_eigenfunctions(kernel, 3))
    )
    encoded = np.tile(rng.standard_normal(kind.parameter_count(2, size)), (20000, 1))
    posterior = kind(tf.constant(encoded, tf.float32), tf.constant(kernel), last)
    rows = tf.constant(np.tile(rng.standard_normal((2, 4)), (20000, 1, 1)), tf.float32)
    (mean, variance), draws = posterior.output_moments(rows), posterior.sample_output(rows).numpy()
    assert np.all(abs(draws.mean(0) - mean[0]) < 0.03 * draws.std(0))
    assert_allclose(draws.var(0), variance[0], rtol=0.05)


def test_stitching_is_the_mixture_of_the_windows_that_cover_a_time(rng):
    means, stds = rng.standard_normal((6, 3, 1)), rng.random((6, 3, 1))
    mean, std = stitch(means, stds)
    covering = ([4, 3, 2], [0, 1, 2])
    assert mean[4] == pytest.approx(means[covering].mean())
    assert std[4] ** 2 == pytest.approx(means[covering].var() + np.mean(stds[covering] ** 2))
    assert mean[-1] == means[-1, -1]
