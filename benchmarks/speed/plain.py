"""Straightforward versions of the tuned paths, to time and to test them against."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tapwise.core.numerics.arrays import Array
from tapwise.paper.ant.simulate import draw_pulses
from tapwise.paper.ltv.baselines import regressors
from tapwise.paper.shared.seeds import stream


def pair_by_pulse_loop(field: Mapping[str, Any], seed: int, number: int) -> Array:
    rng = stream(seed, "ambient", number)
    pulses = draw_pulses(field, rng)
    traces, offsets = np.zeros((2, field["samples"])), np.arange(field["pulse_length"])
    time = offsets / field["sample_rate"]
    for starts, amplitude, frequency, decay in zip(pulses.starts.T, *pulses[1:], strict=True):
        pulse = amplitude * np.sin(2 * np.pi * frequency * time) * np.exp(-time / decay)
        for trace, start in zip(traces, starts, strict=True):
            inside = (start + offsets >= 0) & (start + offsets < len(trace))
            trace[start + offsets[inside]] += pulse[inside]
    return traces + rng.normal(0.0, field["noise_std"], traces.shape)


def keras_flipout(
    u: Array, y: Array, taps: int, noise_std: float, training: Mapping[str, Any]
) -> Any:
    """A compiled Keras model with TFP's stock layer, and the repeated batch to `fit` it on."""
    from tapwise.paper.shared.training import adam, keras, tf, tfp

    prior = tfp.distributions.Independent(
        tfp.distributions.Normal(tf.zeros((taps, 1, 1)), taps**-0.5), 3
    )
    layer = tfp.layers.Convolution1DFlipout(
        1,
        taps,
        kernel_prior_fn=lambda *_: prior,
        kernel_divergence_fn=lambda q, p, _: (
            2 * q.kl_divergence(p)
        ),  # the paper's weight at one pair
        bias_posterior_fn=None,
    )
    model = keras.Sequential([keras.Input((len(u), 1)), layer])
    model.compile(
        adam(training["learning_rate"], training["steps"], training["warmup"]),
        lambda seen, drawn: tf.reduce_sum((seen - drawn) ** 2, (1, 2)) / (2 * noise_std**2),
    )
    repeat = (training["batch_size"], 1, 1)
    return model, np.tile(u[:, None], repeat), np.tile(y[taps - 1 :, None], repeat)


class PlainDenseModel:
    """The paper's network from Keras layers and TFP distributions. `settings` is `ltv.paper`."""

    def __init__(self, u: Array, y: Array, taps: int, settings: Mapping[str, Any]) -> None:
        from tapwise.paper.shared.training import adam, keras, tf, tfp

        window, filters = settings["window"], settings["filters"]
        self._settings, self._taps, self._size = settings, taps, taps * window
        self._u = tf.constant(sliding_window_view(u, window)[..., None], tf.float32)
        self._y = tf.constant(sliding_window_view(y, window), tf.float32)
        self._rows = tf.constant(sliding_window_view(regressors(u, taps), window, 0), tf.float32)
        convolutions = [
            keras.layers.Conv1D(count, width, stride, "same", activation=tf.nn.leaky_relu)
            for count, width, stride in ((filters, 32, 1), (2 * filters, 8, 4), (4 * filters, 2, 4))
        ]
        dense = keras.layers.Dense(tfp.layers.MultivariateNormalTriL.params_size(self._size))
        self._network = keras.Sequential(
            [keras.Input((window, 1)), *convolutions, keras.layers.Flatten(), dense]
        )
        self._kernel = tf.Variable([settings["amplitude"], settings["length_scale"]])
        self.variables = [*self._network.trainable_variables, self._kernel]
        self._optimizer = adam(settings["learning_rate"], settings["steps"], settings["warmup"])

    def posterior(self) -> Any:
        from tapwise.paper.shared.training import tfp

        return tfp.layers.MultivariateNormalTriL.new(self._network(self._u), self._size)

    def loss_and_gradients(self, noise: Any) -> tuple[Any, list[Any]]:
        """`noise` (window, copy, tap · time) is standard normal."""
        from tapwise.paper.shared.training import tf

        with tf.GradientTape() as tape:
            posterior = self.posterior()
            draws = posterior.bijector.forward(tf.transpose(noise, (1, 0, 2)))
            output = tf.reduce_sum(tf.reshape(draws, (-1, *self._rows.shape)) * self._rows, 2)
            divergence = tf.reduce_mean(posterior.kl_divergence(self._prior()))
            loss = tf.norm(self._y - output) + self._settings["kl_weight"] * divergence
        return loss, list(map(tf.convert_to_tensor, tape.gradient(loss, self.variables)))

    def step(self, noise: Any) -> Any:
        loss, gradients = self.loss_and_gradients(noise)
        self._optimizer.apply_gradients(zip(gradients, self.variables, strict=True))
        return loss

    def _prior(self) -> Any:
        from tapwise.paper.shared.training import tf, tfp

        amplitude, length_scale = tf.unstack(tf.cast(self._kernel, tf.float64))
        times = np.arange(self._settings["window"], dtype=float)[:, None]
        rbf = tfp.math.psd_kernels.ExponentiatedQuadratic(tf.sqrt(amplitude), length_scale)
        kernel = rbf.matrix(times, times) + self._settings["jitter"] * np.eye(len(times))
        blocks = [tf.linalg.LinearOperatorFullMatrix(kernel)] * self._taps
        root = tf.linalg.cholesky(tf.linalg.LinearOperatorBlockDiag(blocks).to_dense())
        return tfp.distributions.MultivariateNormalTriL(scale_tril=tf.cast(root, tf.float32))
