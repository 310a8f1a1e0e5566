"""Straightforward versions of the tuned paths, to time and to test them against."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tapwise.core.arrays import Array
from tapwise.paper.ant.simulate import draw_pulses
from tapwise.paper.seeds import stream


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
    from tapwise.paper.training import adam, keras, tf, tfp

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
