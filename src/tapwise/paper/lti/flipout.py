"""The paper's Bayesian convolution layer, trained by Flipout (Wen et al. 2018).

With one channel and one filter, a step of Flipout draws one perturbation Δ of the mean kernel μ,
and gives each example of the batch a random sign. A batch therefore holds two kernels. If a share f
of its examples have the plus sign, the loss is

    [f · E(μ + Δ) + (1 - f) · E(μ - Δ)] / 2s² + w · KL(q ‖ prior),

where E(h) = yᵀy - 2hᵀb + hᵀGh is the squared error on all the data, from their Gram matrix G and
cross term b. So a step's cost depends on neither the amount of data nor the size of the batch.
For a batch of copies of the data this is exactly the layer's loss, with a binomial f. Without a
batch size, f is ½: every example is used with both signs.

`LayerDraws` takes μ + Δ from TFP's own layer, for one fit at a time. `StackedDraws` writes it out,
so that hundreds of small fits train side by side in one compiled graph.
"""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from tapwise.core.numerics.gaussian import Gaussian, Objective, Statistics
from tapwise.paper.shared.training import (
    adam,
    repeated,
    run_graph,
    seed_tensorflow,
    tf,
    tfp,
)

NOISE_MOMENTUM = 0.9
LONGEST_FILTER = 128
# The means and deviations from which TFP's default posterior draws its starting values.
START_OF_MEAN, START_OF_RAW_SCALE = (0.0, 0.1), (-3.0, 0.1)


class LayerDraws:
    """`Convolution1DFlipout` with its default posterior. Kernels are (1, tap).

    TensorFlow's gradient of one long filter is 50 times slower than that of as many filters of one
    tap, so a long kernel is held in that form. The posterior and its draws have the same law.
    """

    is_compiled = False  # XLA would ignore the layer's seeds

    def __init__(self, taps: int) -> None:
        filters, length = (1, taps) if taps <= LONGEST_FILTER else (taps, 1)
        self._layer = tfp.layers.Convolution1DFlipout(
            filters, length, kernel_prior_fn=None, bias_posterior_fn=None
        )
        self._impulses = tf.eye(length)[..., None]
        with warnings.catch_warnings(action="ignore"):  # about TFP's own use of Keras
            self._layer.build(self._impulses.shape)
        self.variables = self._layer.trainable_variables

    def moments(self) -> tuple[Any, Any]:
        normal = self._layer.kernel_posterior.distribution
        return self._as_response(normal.mean()), self._as_response(normal.stddev())

    def draw(self, step: Any) -> Any:
        """The layer is linear, so its answer to an impulse at each lag is a drawn kernel."""
        return self._as_response(self._layer(self._impulses))

    @staticmethod
    def _as_response(kernel: Any) -> Any:
        """The layer correlates, so its kernel is the impulse response reversed."""
        return tf.reshape(kernel, (1, -1))[:, ::-1]


class StackedDraws:
    """The same posterior for many fits. Kernels are (fit, tap)."""

    is_compiled = True

    def __init__(self, fits: int, taps: int, rng: np.random.Generator) -> None:
        self.variables = [tf.Variable(tf.zeros((fits, taps))) for _ in ("mean", "raw scale")]
        self._seed = int(rng.integers(2**31))

    def moments(self) -> tuple[Any, Any]:
        mean, raw_scale = self.variables
        return tf.identity(mean), tf.nn.softplus(raw_scale)

    def draw(self, step: Any) -> Any:
        mean, std = self.moments()
        return mean + std * tf.random.stateless_normal(mean.shape, [self._seed, step])


class Trainer:
    """Minimises each fit's `Objective` with Adam. Its graph is traced once, for any data."""

    def __init__(
        self,
        draws: LayerDraws | StackedDraws,
        *,
        steps: int,
        batch_size: int | None,
        learning_rate: float,
        warmup: float,
    ) -> None:
        self._draws, self._steps, self._batch_size = draws, steps, batch_size
        fits, taps = draws.moments()[0].shape
        shapes = {"gram": (fits, taps, taps), "cross": (fits, taps), "plus_shares": (steps, fits)}
        shapes |= dict.fromkeys(("energy", "rows", "kl_weight", "prior_std"), (fits,))
        shapes |= dict.fromkeys(("noise_variance", "noise_rate"), (fits,))
        self._data = {
            name: tf.Variable(tf.zeros(shape, tf.float64), trainable=False)
            for name, shape in shapes.items()
        }
        self._optimizer = adam(learning_rate, steps, warmup)
        self._optimizer.build(draws.variables)
        self._graph = repeated(self._step, compiled=draws.is_compiled)

    def train(
        self, problems: Sequence[tuple[Statistics, Objective]], rng: np.random.Generator
    ) -> list[Gaussian]:
        self.start(problems, rng)
        run_graph(self._graph, self._steps)
        means, stds = (moment.numpy().astype(float) for moment in self._draws.moments())
        noise_variances = self._data["noise_variance"].numpy().tolist()
        return [
            Gaussian(mean, np.diag(std**2), noise_variance)
            for mean, std, noise_variance in zip(means, stds, noise_variances, strict=True)
        ]

    def start(
        self, problems: Sequence[tuple[Statistics, Objective]], rng: np.random.Generator
    ) -> None:
        """Load the data, and draw the starting values and each step's share of plus signs."""
        terms = [_terms(*problem) for problem in problems]
        for name in terms[0]:
            self._data[name].assign(np.array([each[name] for each in terms], float))
        shares = np.full((self._steps, len(problems)), 0.5)
        if self._batch_size:
            shares = rng.binomial(self._batch_size, shares) / self._batch_size
        self._data["plus_shares"].assign(shares)
        starts = (START_OF_MEAN, START_OF_RAW_SCALE)
        for variable, start in zip(self._draws.variables, starts, strict=True):
            variable.assign(rng.normal(*start, variable.shape))
        for variable in self._optimizer.variables:
            variable.assign(tf.zeros_like(variable))

    def loss(self, drawn: Any, plus_share: Any) -> tuple[Any, Any]:
        """Each fit's loss and squared error, for the kernels μ + Δ that were `drawn`."""
        data = self._data
        mean, std = (tf.cast(moment, tf.float64) for moment in self._draws.moments())
        drawn = tf.cast(drawn, tf.float64)
        error = plus_share * self._error(drawn) + (1 - plus_share) * self._error(2 * mean - drawn)
        prior = tfp.distributions.Normal(tf.zeros_like(mean), data["prior_std"][:, None])
        divergence = tf.reduce_sum(tfp.distributions.Normal(mean, std).kl_divergence(prior), 1)
        return error / (2 * data["noise_variance"]) + data["kl_weight"] * divergence, error

    def _error(self, kernels: Any) -> Any:
        data = self._data
        pull = (kernels[:, None] @ data["gram"])[:, 0] - 2 * data["cross"]
        return data["energy"] + tf.reduce_sum(kernels * pull, 1)

    def _step(self) -> Any:
        data, variables = self._data, self._draws.variables
        step = tf.cast(self._optimizer.iterations, tf.int32)
        plus_share = tf.gather(data["plus_shares"], step)  # XLA would compile a slice for each step
        with tf.GradientTape() as tape:
            losses, errors = self.loss(self._draws.draw(step), plus_share)
        # The fits share no variable, and Adam treats each number alone, so they do not interact.
        gradients = tape.gradient(losses, variables)
        self._optimizer.apply_gradients(zip(gradients, variables, strict=True))
        noise_variance = data["noise_variance"]
        noise_variance.assign_add(data["noise_rate"] * (errors / data["rows"] - noise_variance))
        return tf.reduce_mean(losses)


def train_flipout(
    problems: Sequence[tuple[Statistics, Objective]],
    rng: np.random.Generator,
    *,
    side_by_side: bool,
    **training: Any,
) -> list[Gaussian]:
    """A mean-field posterior for each problem. `training` is that section of the config."""
    taps = len(problems[0][0].cross)
    seed_tensorflow(rng)
    if side_by_side:
        return Trainer(StackedDraws(len(problems), taps, rng), **training).train(problems, rng)
    trainer = Trainer(LayerDraws(taps), **training)
    return [trainer.train([problem], rng)[0] for problem in problems]


def _terms(statistics: Statistics, objective: Objective) -> dict[str, Any]:
    """The constants of one fit's loss. A noise that is learned starts at the output's variance."""
    noise, power = objective.noise, statistics.energy / statistics.rows
    return {
        "gram": statistics.gram,
        "cross": statistics.cross,
        "energy": statistics.energy,
        "rows": statistics.rows,
        "kl_weight": objective.kl_weight,
        "prior_std": objective.prior_precision**-0.5,
        "noise_variance": power if isinstance(noise, str) else noise**2,
        "noise_rate": 1 - NOISE_MOMENTUM if noise == "residual" else 0.0,
    }
