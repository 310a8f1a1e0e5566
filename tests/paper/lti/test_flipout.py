"""Our Flipout against TFP's stock layer, convolving the records themselves."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tapwise.core.numerics.gaussian import Objective
from tapwise.paper.lti.solvers import solve_each
from tapwise.paper.shared.statistics import valid_statistics

pytestmark = [
    pytest.mark.xdist_group("tensorflow"),
    pytest.mark.filterwarnings("ignore::UserWarning"),  # about TFP's own use of Keras
]
BATCH, NOISE = 7, 0.5
TRAINING = {"steps": 1500, "batch_size": 1024, "learning_rate": 0.1, "warmup": 0.04}


def observed(rng, taps, length=300):
    u = rng.standard_normal(length)
    y = np.convolve(u, rng.normal(0, taps**-0.5, taps))[:length] + rng.normal(0, NOISE, length)
    return u, y, valid_statistics(u[None], y[None], range(taps))


def stock_gradients(u, y, mean, raw_scale, perturbation, objective):
    """Of the paper's loss on a batch of copies, by lag; and the batch's share of plus signs."""
    from tapwise.paper.shared.training import tf, tfp

    def as_kernel(values):
        return tf.constant(values[::-1, None, None], tf.float32)

    taps = len(mean)
    prior = tfp.distributions.Normal(tf.zeros((taps, 1, 1)), objective.prior_precision**-0.5)
    layer = tfp.layers.Convolution1DFlipout(
        1,
        taps,
        kernel_posterior_tensor_fn=lambda normal: normal.scale * as_kernel(perturbation),
        kernel_prior_fn=lambda *_: tfp.distributions.Independent(prior, 3),
        bias_posterior_fn=None,
    )
    copies = tf.constant(np.tile(u[:, None], (BATCH, 1, 1)), tf.float32)
    layer.build(copies.shape)
    for variable, values in zip(layer.trainable_variables, (mean, raw_scale), strict=True):
        variable.assign(as_kernel(values))
    with tf.GradientTape() as tape:
        outputs = layer(copies)[..., 0]
        misfit = tf.reduce_mean(tf.reduce_sum((outputs - y[taps - 1 :]) ** 2, 1))
        loss = misfit / (2 * NOISE**2) + objective.kl_weight * sum(layer.losses)
    gradients = tape.gradient(loss, layer.trainable_variables)
    agreement = (outputs - np.convolve(u, mean, "valid")).numpy() @ np.convolve(
        u, perturbation, "valid"
    )
    return [each.numpy().ravel()[::-1] for each in gradients], np.mean(agreement > 0)


@pytest.mark.parametrize(("fits", "taps"), [(3, 6), (None, 6), (None, 130)])
def test_the_gradient_is_that_of_the_stock_layer(rng, fits, taps):
    """For the graph of stacked fits, and for the layer that is read out, short and long."""
    from tapwise.paper.lti.flipout import LayerDraws, StackedDraws, Trainer
    from tapwise.paper.shared.training import seed_tensorflow, tf

    seed_tensorflow(rng)
    draws = StackedDraws(fits, taps, rng) if fits else LayerDraws(taps)
    data = [observed(rng, taps) for _ in range(fits or 1)]
    objectives = [Objective(taps, 2.0 + index, NOISE) for index in range(len(data))]
    trainer = Trainer(draws, **TRAINING)
    trainer.start([(each[2], aim) for each, aim in zip(data, objectives, strict=True)], rng)

    def by_lag(arrays):
        rows = [np.reshape(array, (len(data), taps)) for array in arrays]
        return np.stack([each if fits else each[:, ::-1] for each in rows], 1)

    with tf.GradientTape() as tape:
        drawn = draws.draw(0)
        mean, std = draws.moments()
        with tape.stop_recording():
            expected, shares = zip(
                *(
                    stock_gradients(u, y, *start, perturbation, objective)
                    for (u, y, _), start, perturbation, objective in zip(
                        data,
                        by_lag(draws.variables),
                        ((drawn - mean) / std).numpy(),
                        objectives,
                        strict=True,
                    )
                ),
                strict=True,
            )
        losses, _ = trainer.loss(drawn, np.array(shares))
    gradients = by_lag(tape.gradient(losses, draws.variables))
    assert_allclose(gradients, expected, rtol=1e-3, atol=1e-3 * np.abs(expected).mean())


@pytest.mark.parametrize("side_by_side", [True, False])
def test_each_of_several_fits_lands_on_its_own_optimum(rng, side_by_side):
    data = [(observed(rng, 8)[2], pairs) for pairs in (1, 4, 30)]
    model = {"weighting": "paper", "noise": "residual", "prior_scale": 1.0, "training": TRAINING}
    trained = solve_each(data, model | {"solver": "flipout"}, rng=rng, side_by_side=side_by_side)
    for fit, optimum in zip(
        trained, solve_each(data, model | {"solver": "meanfield"}), strict=True
    ):
        assert_allclose(fit.mean, optimum.mean, atol=0.3 * optimum.std.min())
        assert fit.std.mean() == pytest.approx(optimum.std.mean(), rel=0.08)
