"""What the TensorFlow models share. Importing this loads TensorFlow."""

import logging
import os
from collections.abc import Callable
from typing import Any

import numpy as np

from tapwise.errors import TapwiseError

os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "2")
# Snakemake caps OMP_NUM_THREADS for each job, but TensorFlow does not read it.
if "OMP_NUM_THREADS" in os.environ:
    os.environ.setdefault("TF_NUM_INTRAOP_THREADS", os.environ["OMP_NUM_THREADS"])
    os.environ.setdefault("TF_NUM_INTEROP_THREADS", os.environ["OMP_NUM_THREADS"])

try:
    import tensorflow as tf
    import tensorflow_probability as tfp
    import tf_keras as keras
except ImportError as error:
    raise TapwiseError(
        f"This model needs TensorFlow Probability ({error}). "
        'In a tapwise checkout, run: pip install ".[reproduce]"'
    ) from error

__all__ = [
    "adam",
    "keras",
    "rate_schedule",
    "repeated",
    "run_graph",
    "seed_tensorflow",
    "tf",
    "tfp",
]

log = logging.getLogger(__name__)
PROGRESS_REPORTS = 20


def seed_tensorflow(rng: np.random.Generator) -> None:
    keras.utils.set_random_seed(int(rng.integers(2**31)))


def rate_schedule(learning_rate: float, steps: int, warmup: float) -> Any:
    """A rate that rises from zero over the fraction `warmup`, then decays as a cosine."""
    warmup_steps = max(1, round(warmup * steps))
    return keras.optimizers.schedules.CosineDecay(
        0.0, max(1, steps - warmup_steps), warmup_target=learning_rate, warmup_steps=warmup_steps
    )


def adam(learning_rate: float, steps: int, warmup: float) -> Any:
    return keras.optimizers.Adam(rate_schedule(learning_rate, steps, warmup), jit_compile=False)


def repeated(step: Callable[[], Any], *, compiled: bool = False) -> Any:
    """A graph that takes a count, repeats `step` so often, and returns the last loss."""

    def repeat(count: Any) -> Any:
        return tf.while_loop(
            lambda done, _: done < count,
            lambda done, _: (done + 1, tf.cast(step(), tf.float32)),
            (0, 0.0),
            parallel_iterations=1,
        )[1]

    return tf.function(repeat, autograph=False, jit_compile=compiled)


def run_graph(graph: Any, steps: int) -> float:
    """Run a graph of `repeated` for `steps`, logging progress. Returns the last loss."""
    stride = -(-steps // PROGRESS_REPORTS)
    loss = float("nan")
    for done in range(0, steps, stride):
        count = min(stride, steps - done)
        loss = float(graph(tf.constant(count)))
        log.info("step %d of %d: loss %.5g", done + count, steps, loss)
        if not np.isfinite(loss):
            raise TapwiseError(
                "Training diverged. Lower the learning rate, or state a larger noise."
            )
    return loss
