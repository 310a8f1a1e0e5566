"""The paper's amortized model: a CNN maps each window to a posterior under an RBF GP prior.

Objectives, for each window:

- `noise_weighted`: E‖y - g‖² + 2s²·KL, which is the ELBO. The encoder sees input and output, and
  the prior has a learned mean per tap.
- `printed`: E‖y - g‖² + kl_weight·KL as the paper prints it. The encoder sees the input alone.
- `sampled`: the same, with the expectation replaced by one draw for each copy of the window.
- `unsquared`: the same draws, under the L2 norm over the whole batch, as in the paper's code.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tapwise.core.numerics.arrays import Array
from tapwise.paper.ltv.baselines import regressors
from tapwise.paper.ltv.encoder import Encoder
from tapwise.paper.ltv.stitching import WindowFits
from tapwise.paper.ltv.window_posteriors import (
    DensePosterior,
    LowRankPosterior,
    leading_eigenfunctions,
    rbf_kernel,
)
from tapwise.paper.shared.training import adam, repeated, run_graph, seed_tensorflow, tf


class AmortizedModel:
    """`settings` is the `ltv.amortized` section of the config. `y` is zero where not `usable`."""

    def __init__(
        self,
        u: Array,
        y: Array,
        taps: int,
        noise_std: float,
        settings: Mapping[str, Any],
        rng: np.random.Generator,
        usable: Array | None = None,
    ) -> None:
        seed_tensorflow(rng)
        self._settings, self._taps = settings, taps
        window = settings["window"]
        weighted = settings["objective"] == "noise_weighted"
        self._kl_weight = 2 * noise_std**2 if weighted else settings["kl_weight"]
        rows = regressors(u, taps) * (1 if usable is None else usable[:, None])
        self._rows = tf.constant(sliding_window_view(rows, window, 0), tf.float32)
        self._y = tf.constant(sliding_window_view(y, window), tf.float32)

        start = np.log([settings["amplitude"], settings["length_scale"]])
        self._log_kernel = tf.Variable(start, dtype=tf.float64)
        self._tap_mean = tf.Variable(tf.zeros((taps, 1)))
        self._basis = leading_eigenfunctions(self._kernel().numpy(), settings["rank"])
        if settings["posterior"] == "dense":
            outputs = DensePosterior.parameter_count(taps, window)
        else:
            outputs = LowRankPosterior.parameter_count(taps, settings["rank"])
        seen = sliding_window_view(np.column_stack([u, y] if weighted else [u]), window, 0)
        self._encoder = Encoder(seen.transpose(0, 2, 1), settings["filters"], rng)
        # A small last layer starts every window near the same posterior.
        weights = rng.normal(0.0, 1e-3, (self._encoder.feature_count, outputs))
        self._weights = tf.Variable(weights, dtype=tf.float32)
        self._bias = tf.Variable(tf.zeros(outputs))

        network = [*self._encoder.kernels, *self._encoder.biases, self._weights, self._bias]
        prior = [self._log_kernel, self._tap_mean] if weighted else [self._log_kernel]
        prior_rate = settings["prior_learning_rate" if weighted else "learning_rate"]
        self._groups = []
        for variables, rate in ((network, settings["learning_rate"]), (prior, prior_rate)):
            optimizer = adam(rate, settings["steps"], settings["warmup"])
            optimizer.build(variables)
            self._groups.append((variables, optimizer))

    def train(self) -> WindowFits:
        run_graph(repeated(self.step), self._settings["steps"])
        posterior = self._posterior()
        mean = (posterior.mean() + self._tap_mean).numpy().transpose(0, 2, 1)
        std = np.sqrt(posterior.variance().numpy()).transpose(0, 2, 1)
        amplitude, length_scale = np.exp(self._log_kernel.numpy())
        return WindowFits(mean.astype(float), std.astype(float), amplitude, length_scale)

    def step(self) -> Any:
        with tf.GradientTape() as tape:
            posterior = self._posterior()
            divergence = tf.reduce_mean(posterior.divergence())
            loss = self._data_term(posterior) + self._kl_weight * divergence
        gradients = tape.gradient(loss, [variables for variables, _ in self._groups])
        for group_gradients, (variables, optimizer) in zip(gradients, self._groups, strict=True):
            optimizer.apply_gradients(zip(group_gradients, variables, strict=True))
        return loss

    def _data_term(self, posterior: LowRankPosterior | DensePosterior) -> Any:
        objective, copies = self._settings["objective"], self._settings["copies"]
        target = self._y - tf.reduce_sum(self._rows * self._tap_mean, 1)
        windows = target.shape[0]
        if objective in ("noise_weighted", "printed"):
            mean, variance = posterior.output_moments(self._rows)
            return tf.reduce_sum((target - mean) ** 2 + variance) / windows
        # Copies of a window have the same posterior, so the encoder runs once for all of them.
        draws = tf.stack([posterior.sample_output(self._rows) for _ in range(copies)])
        squared = tf.reduce_sum((target - draws) ** 2)
        return tf.sqrt(squared) if objective == "unsquared" else squared / (copies * windows)

    def _kernel(self) -> Any:
        amplitude, length_scale = tf.unstack(tf.exp(self._log_kernel))
        return rbf_kernel(
            amplitude, length_scale, self._settings["window"], self._settings["jitter"]
        )

    def _posterior(self) -> LowRankPosterior | DensePosterior:
        encoded = tf.nn.bias_add(self._encoder() @ self._weights, self._bias)
        if self._settings["posterior"] == "dense":
            return DensePosterior(encoded, self._kernel(), self._taps)
        return LowRankPosterior(encoded, self._kernel(), self._basis)
