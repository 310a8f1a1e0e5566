"""The part of the dense posterior's factor L that couples one tap to earlier ones.

These blocks are 93% of the paper's parameters. Each is B = reshape(features · W), and enters the
loss in two ways only: its tap's draw gains B·ε, and the KL term gains ½‖C⁻¹B‖², where C·Cᵀ is the
prior's kernel. With `pull` the loss's gradient by that draw, and w the weight of a window's KL,

    ∂loss/∂B = pull·εᵀ + w·C⁻ᵀ·C⁻¹B.

So L is never assembled, and each block is differentiated and updated in one compiled call. Blocks
are held transposed, as (window, column, time), which makes C⁻¹B one matrix product for all windows.

The update is Keras's Adam, a variable at a time, so that a block is still in the cache for it.
With gradient g at step t (Kingma and Ba 2015, section 2):

    m ← β₁·m + (1 - β₁)·g,   v ← β₂·v + (1 - β₂)·g²,
    value ← value - rate · √(1 - β₂ᵗ) / (1 - β₁ᵗ) · m / (√v + ε).
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from tapwise.paper.shared.training import tf

MEAN_DECAY, SQUARE_DECAY, EPSILON = 0.9, 0.999, 1e-7
# Wider blocks multiply faster, until they no longer fit the cache.
TAPS_PER_BLOCK = 4


class Parameter(NamedTuple):
    """A variable, with the running means of its gradient and of that gradient's square."""

    value: Any
    mean: Any
    square: Any


def with_moments(variable: Any) -> Parameter:
    return Parameter(variable, *(tf.Variable(tf.zeros_like(variable)) for _ in range(2)))


def corrected_rate(rate: Any, steps_done: Any) -> Any:
    step = tf.cast(steps_done + 1, tf.float32)
    return rate * tf.sqrt(1 - SQUARE_DECAY**step) / (1 - MEAN_DECAY**step)


def descend(parameter: Parameter, gradient: Any, rate: Any) -> None:
    """One update, at a `corrected_rate`."""
    mean = MEAN_DECAY * parameter.mean + (1 - MEAN_DECAY) * gradient
    square = SQUARE_DECAY * parameter.square + (1 - SQUARE_DECAY) * tf.square(gradient)
    parameter.mean.assign(mean)
    parameter.square.assign(square)
    parameter.value.assign_sub(tf.cast(rate, mean.dtype) * mean / (tf.sqrt(square) + EPSILON))


class Block(NamedTuple):
    """The rows of L for `tap`, at `columns`. `weights` is (feature, column · time)."""

    tap: int
    columns: slice
    weights: Parameter


def make_blocks(taps: int, window: int, new_weights: Callable[[int], Parameter]) -> list[Block]:
    """`new_weights(outputs)` makes that many outputs of the dense layer."""
    blocks = []
    for tap in range(taps):
        for first in range(0, tap, TAPS_PER_BLOCK):
            start, stop = first * window, min(first + TAPS_PER_BLOCK, tap) * window
            blocks.append(Block(tap, slice(start, stop), new_weights((stop - start) * window)))
    return blocks


def entries(features: Any, weights: Any, window: int) -> Any:
    """Bᵀ: (window, column, time)."""
    return tf.reshape(features @ weights, (features.shape[0], -1, window))


# Not compiled by XLA, whose narrow products are slower than TensorFlow's own.
@tf.function(autograph=False)
def forward(features: Any, weights: Any, noise: Any, whitening: Any) -> tuple[Any, Any, Any]:
    """B·ε as (window, copy, time); Z = (C⁻¹B)ᵀ as (window · column, time); and ZᵀZ."""
    window = whitening.shape[0]
    block = entries(features, weights, window)
    whitened = tf.matmul(tf.reshape(block, (-1, window)), whitening, transpose_b=True)
    return noise @ block, whitened, tf.matmul(whitened, whitened, transpose_a=True)


@tf.function(jit_compile=True, autograph=False)
def backward(
    features: Any,
    weights: Parameter,
    noise: Any,
    pull: Any,
    whitened: Any,
    weighted_whitening: Any,
    rate: Any,
) -> Any:
    """Update `weights`, and return the gradient by `features`. `weighted_whitening` is w·C⁻¹."""
    shape = (features.shape[0], -1)
    from_data = sum(
        noise[:, copy, :, None] * pull[:, copy, None, :] for copy in range(noise.shape[1])
    )
    gradient = tf.reshape(from_data, shape) + tf.reshape(whitened @ weighted_whitening, shape)
    by_features = tf.matmul(gradient, weights.value, transpose_b=True)
    descend(weights, tf.matmul(features, gradient, transpose_a=True), rate)
    return by_features
