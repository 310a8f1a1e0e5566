"""The paper's own network: a full-covariance Gaussian over all the values of a window.

The encoder sees the input alone. Its dense layer gives a mean μ and a lower-triangular factor L
over (tap, time). With h = μ + L·ε drawn once for each copy of each window, and g its output,

    loss = ‖y - g‖ over the whole batch + kl_weight · mean over windows of KL(q ‖ prior),
    KL = ½·(‖C⁻¹μ‖² + ‖C⁻¹L‖² - size) + taps·log det C - log det L,

where the prior gives each tap the RBF kernel C·Cᵀ. The norm is unsquared, as in the author's code.
The mean and each tap's own triangle of L are differentiated by TensorFlow, and the rest of L by
`cross_tap`.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tapwise.core.numerics.arrays import Array
from tapwise.paper.ltv import cross_tap
from tapwise.paper.ltv.baselines import regressors
from tapwise.paper.ltv.cross_tap import Parameter, corrected_rate, descend, with_moments
from tapwise.paper.ltv.encoder import Encoder
from tapwise.paper.ltv.stitching import WindowFits
from tapwise.paper.ltv.window_posteriors import SMALLEST_SCALE, DensePosterior, rbf_kernel
from tapwise.paper.shared.training import rate_schedule, tf, tfp


class DenseModel:
    """`settings` is the `ltv.paper` section of the config."""

    def __init__(
        self, u: Array, y: Array, taps: int, settings: Mapping[str, Any], rng: np.random.Generator
    ) -> None:
        window = settings["window"]
        self._settings, self._taps, self._window = settings, taps, window
        self._rows = tf.constant(sliding_window_view(regressors(u, taps), window, 0), tf.float32)
        self._y = tf.constant(sliding_window_view(y, window), tf.float32)
        self._windows = self._y.shape[0]
        self._seed = int(rng.integers(2**31))
        self._schedule = rate_schedule(
            settings["learning_rate"], settings["steps"], settings["warmup"]
        )

        self.encoder = Encoder(sliding_window_view(u, window)[..., None], settings["filters"], rng)
        inputs = self.encoder.feature_count
        glorot = np.sqrt(6 / (inputs + DensePosterior.parameter_count(taps, window)))

        def new_weights(outputs: int) -> Parameter:
            """Keras's defaults. The last row is the bias."""
            weights = np.pad(rng.uniform(-glorot, glorot, (inputs, outputs)), ((0, 1), (0, 0)))
            return with_moments(tf.Variable(weights.astype(np.float32)))

        self.mean_weights = new_weights(taps * window)
        self.triangle_weights = new_weights(taps * window * (window + 1) // 2)
        self.blocks = cross_tap.make_blocks(taps, window, new_weights)
        start = [settings["amplitude"], settings["length_scale"]]
        self.kernel = with_moments(tf.Variable(start, dtype=tf.float64))
        self.convolutions = list(map(with_moments, self.encoder.kernels + self.encoder.biases))
        self._taped = [*self.convolutions, self.kernel, self.mean_weights, self.triangle_weights]
        self._compiled_step = tf.function(self._step, autograph=False)

    @property
    def state(self) -> list[Any]:
        """Every variable that training changes."""
        parameters = [*self._taped, *(block.weights for block in self.blocks)]
        return [variable for parameter in parameters for variable in parameter]

    def step(self, steps_done: int) -> float:
        """One update. Returns the loss before it."""
        return float(self._compiled_step(tf.constant(steps_done)))

    def noise(self, steps_done: Any) -> Any:
        """ε (window, copy, tap · time). It depends on the step alone, so training can resume."""
        shape = (self._windows, self._settings["copies"], self._taps * self._window)
        return tf.random.stateless_normal(shape, tf.stack([self._seed, steps_done]))

    def fits(self) -> WindowFits:
        features = self._features()
        mean, triangles = self._mean_and_triangles(features)
        variance = tf.reduce_sum(triangles**2, -1).numpy()
        for block in self.blocks:
            entries = cross_tap.entries(features, block.weights.value, self._window)
            variance[:, block.tap] += tf.reduce_sum(entries**2, 1).numpy()
        moments = (
            moment.transpose(0, 2, 1).astype(float) for moment in (mean.numpy(), variance**0.5)
        )
        return WindowFits(*moments, *self.kernel.value.numpy())

    def _features(self) -> Any:
        """The encoder's output, and a column of ones for the bias."""
        return tf.pad(self.encoder(), ((0, 0), (0, 1)), constant_values=1.0)

    def _mean_and_triangles(self, features: Any) -> tuple[Any, Any]:
        """μ (window, tap, time), and the blocks on L's diagonal (window, tap, time, time)."""
        shape = (self._windows, self._taps, -1)
        raw = tfp.math.fill_triangular(tf.reshape(features @ self.triangle_weights.value, shape))
        diagonal = tf.nn.softplus(tf.linalg.diag_part(raw)) + SMALLEST_SCALE
        mean = tf.reshape(features @ self.mean_weights.value, shape)
        return mean, tf.linalg.set_diag(raw, diagonal)

    def _step(self, steps_done: Any) -> Any:
        noise = self.noise(steps_done)
        with tf.GradientTape(persistent=True) as tape:
            features = self._features()
            amplitude, length_scale = tf.unstack(self.kernel.value)
            kernel = rbf_kernel(amplitude, length_scale, self._window, self._settings["jitter"])
            root = tf.linalg.cholesky(kernel)
            with tape.stop_recording():
                identity = tf.eye(self._window, dtype=tf.float64)
                whitening = tf.cast(tf.linalg.triangular_solve(root, identity), tf.float32)
                cross_output, scatter, whitened = self._cross_forward(features, noise, whitening)
            tape.watch(cross_output)
            loss = self._loss(features, noise, root, whitening, cross_output, scatter)

        rate = corrected_rate(self._schedule(steps_done), steps_done)
        by_output = tape.gradient(loss, cross_output)
        weighted_whitening = self._settings["kl_weight"] / self._windows * whitening
        by_features = sum(
            cross_tap.backward(
                features,
                block.weights,
                noise[..., block.columns],
                by_output * self._rows[:, None, block.tap],
                white,
                weighted_whitening,
                rate,
            )
            for block, white in zip(self.blocks, whitened, strict=True)
        )
        values = [parameter.value for parameter in self._taped]
        gradients = tape.gradient([loss, features], values, [tf.ones_like(loss), by_features])
        for parameter, gradient in zip(self._taped, gradients, strict=True):
            descend(parameter, gradient, rate)
        return loss

    def _cross_forward(self, features: Any, noise: Any, whitening: Any) -> tuple[Any, Any, Any]:
        """What the blocks add to the output and to the whitened scatter, and their own C⁻¹B."""
        output, scatter, whitened = 0.0, 0.0, []
        for block in self.blocks:
            draw, white, own_scatter = cross_tap.forward(
                features, block.weights.value, noise[..., block.columns], whitening
            )
            output += draw * self._rows[:, None, block.tap]
            scatter += own_scatter
            whitened.append(white)
        return output, scatter, whitened

    def _loss(
        self, features: Any, noise: Any, root: Any, whitening: Any, cross_output: Any, scatter: Any
    ) -> Any:
        mean, triangles = self._mean_and_triangles(features)
        by_tap = tf.reshape(noise, (self._windows, -1, self._taps, self._window))
        draws = mean[:, None] + tf.einsum("wktj,wckj->wckt", triangles, by_tap)
        output = cross_output + tf.reduce_sum(draws * self._rows[:, None], 2)
        data_term = tf.norm(self._y[:, None] - output)

        for columns in (mean, tf.linalg.matrix_transpose(triangles)):
            whitened_columns = tf.matmul(
                tf.reshape(columns, (-1, self._window)), whitening, transpose_b=True
            )
            scatter += tf.matmul(whitened_columns, whitened_columns, transpose_a=True)
        # The scatter was whitened by a frozen C. This identity matrix restores its gradient by C.
        rewhitening = tf.linalg.triangular_solve(root, tf.stop_gradient(root))
        squares = tf.reduce_sum((rewhitening @ tf.cast(scatter, tf.float64)) * rewhitening)
        log_det_factor = tf.cast(tf.reduce_sum(_log_diagonal(triangles)), tf.float64)
        divergence = (squares / 2 - log_det_factor) / self._windows
        divergence += self._taps * (tf.reduce_sum(_log_diagonal(root)) - self._window / 2)
        return data_term + self._settings["kl_weight"] * tf.cast(divergence, tf.float32)


def _log_diagonal(matrices: Any) -> Any:
    return tf.math.log(tf.linalg.diag_part(matrices))
