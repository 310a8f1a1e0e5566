"""The tuned step of the paper's network, against Keras layers and TFP distributions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

pytestmark = pytest.mark.xdist_group("tensorflow")
TAPS, WINDOW = 7, 6
SETTINGS = {
    "window": WINDOW,
    "copies": 2,
    "filters": 3,
    "amplitude": 2.0,
    "length_scale": 2.0,
    "jitter": 1e-3,
    "kl_weight": 0.01,
    "steps": 10,
    "learning_rate": 0.003,
    "warmup": 0.2,
}


def laid_out_for_keras(model, part):
    """The model's `value` or `mean` arrays, in the order and shapes of the plain network's."""
    from tapwise.paper.shared.training import tfp

    def get(parameter):
        return getattr(parameter, part).numpy()

    size, triangles = TAPS * WINDOW, get(model.triangle_weights)
    factor = np.zeros((len(triangles), size, size), np.float32)
    triangles = tfp.math.fill_triangular(triangles.reshape(len(triangles), TAPS, -1)).numpy()
    for tap in range(TAPS):
        span = slice(tap * WINDOW, (tap + 1) * WINDOW)
        factor[:, span, span] = triangles[:, tap]
    for block in model.blocks:
        rows = slice(block.tap * WINDOW, (block.tap + 1) * WINDOW)
        factor[:, rows, block.columns] = get(block.weights).reshape(len(factor), -1, WINDOW).mT
    dense = np.hstack([get(model.mean_weights), tfp.math.fill_triangular_inverse(factor)])
    convolutions = list(map(get, model.convolutions))
    layers = [
        weights for pair in zip(convolutions[:3], convolutions[3:], strict=True) for weights in pair
    ]
    return [*layers, dense[:-1], dense[-1], get(model.kernel)]


@pytest.fixture
def models(rng):
    """The tuned model, and the plain one with the same values."""
    from benchmarks.speed.plain import PlainDenseModel
    from tapwise.paper.ltv.dense_model import DenseModel

    u, y = rng.standard_normal((2, 40))
    tuned, plain = DenseModel(u, y, TAPS, SETTINGS, rng), PlainDenseModel(u, y, TAPS, SETTINGS)
    starts = [variable.numpy() for variable in plain.variables]
    for variable, value in zip(plain.variables, laid_out_for_keras(tuned, "value"), strict=True):
        variable.assign(value.reshape(variable.shape))
    return tuned, plain, starts


def test_initial_values_are_distributed_like_those_of_keras(models):
    _, plain, starts = models
    for ours, theirs in zip(plain.variables, starts, strict=True):
        assert np.abs(ours).max() == pytest.approx(np.abs(theirs).max(), rel=0.05)


def test_loss_and_gradients_equal_those_of_plain_tfp(models):
    from tapwise.paper.ltv.cross_tap import MEAN_DECAY

    tuned, plain, _ = models
    loss, gradients = plain.loss_and_gradients(tuned.noise(0))
    assert tuned.step(0) == pytest.approx(float(loss), rel=1e-5)
    # After one step, Adam's running mean is a fixed share of the gradient.
    for mean, expected in zip(laid_out_for_keras(tuned, "mean"), gradients, strict=True):
        ours = mean.reshape(expected.shape) / (1 - MEAN_DECAY)
        assert_allclose(ours, expected, atol=2e-5 * np.abs(expected).max())


def test_a_whole_schedule_ends_where_that_of_keras_does(models):
    tuned, plain, _ = models
    before = tuned.fits()
    for done in range(SETTINGS["steps"]):
        assert tuned.step(done) == pytest.approx(float(plain.step(tuned.noise(done))), rel=1e-4)
    fits, posterior = tuned.fits(), plain.posterior()
    assert np.abs(fits.mean - before.mean).max() > 0.01
    for ours, theirs in ((fits.mean, posterior.mean()), (fits.std, posterior.stddev())):
        assert_allclose(ours, theirs.numpy().reshape(-1, TAPS, WINDOW).mT, atol=1e-4)
    assert_allclose([fits.amplitude, fits.length_scale], plain.variables[-1], rtol=1e-5)
