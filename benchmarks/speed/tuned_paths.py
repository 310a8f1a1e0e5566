"""Each tuned path of the reproduction beside a plain version, at the paper's sizes.

Usage: python -m benchmarks.speed.tuned_paths [pulses] [flipout] [dense_step]

The dense step needs about 8 GB.
"""

import sys
from pathlib import Path

import numpy as np
import yaml

from benchmarks.measure import seconds, show
from benchmarks.speed.plain import keras_flipout, pair_by_pulse_loop
from tapwise.paper.ant.simulate import simulate_pairs
from tapwise.paper.lti.experiment import model_of
from tapwise.paper.lti.simulate import bandpass, observe
from tapwise.paper.lti.solvers import solve
from tapwise.paper.ltv.amortized import AmortizedModel
from tapwise.paper.ltv.dense_model import DenseModel
from tapwise.paper.shared.bursts import bursts
from tapwise.paper.shared.seeds import stream
from tapwise.paper.shared.statistics import valid_statistics
from tapwise.paper.shared.training import seed_tensorflow, tf

CONFIG = yaml.safe_load((Path(__file__).parents[2] / "config.yaml").read_text())
RNG = stream(0, "benchmark")
SYSTEM, U = CONFIG["lti"]["system"], bursts(RNG)
H = bandpass(SYSTEM["taps"], SYSTEM["cutoffs"], SYSTEM["width"])
Y = observe(U, H, pairs=1, noise_std=SYSTEM["noise_std"], rng=RNG)[1][0]


def pulses() -> tuple[float, float]:
    field = CONFIG["ant"]["field"]
    simulate_pairs(field, 0, range(1))
    return seconds(pair_by_pulse_loop, field, 0, 0), seconds(
        simulate_pairs, field, 0, range(500)
    ) / 500


def flipout() -> tuple[float, float]:
    model, statistics = model_of(CONFIG), valid_statistics(U[None], Y[None], range(len(H)))
    training, optimum = (
        model["training"],
        solve(statistics, model | {"solver": "meanfield"}, pairs=1),
    )
    seed_tensorflow(RNG)
    network, u, y = keras_flipout(U, Y, len(H), model["noise"], training)
    plain = seconds(network.fit, u, y, batch_size=len(u), epochs=training["steps"], verbose=0)
    stock, trained = network.layers[0].kernel_posterior, []
    tuned = seconds(lambda: trained.append(solve(statistics, model, pairs=1, rng=RNG)))
    fits = {
        "Keras fit": [moment.numpy().ravel()[::-1] for moment in (stock.mean(), stock.stddev())],
        "tuned": [trained[0].mean, trained[0].std],
    }
    rows = [
        {
            "path": name,
            "mean": np.abs(mean - optimum.mean).max(),
            "width, %": 100 * np.abs(std / optimum.std - 1).max(),
        }
        for name, (mean, std) in fits.items()
    ]
    show("Flipout's largest gap to the closed-form optimum", rows)
    return plain, tuned


def dense_step(steps: int = 4) -> tuple[float, float]:
    """The paper's network. The plain version is `ltv.amortized` with its dense posterior."""
    settings = CONFIG["ltv"]["amortized"] | {"posterior": "dense", "objective": "unsquared"}
    plain = tf.function(AmortizedModel(U, Y, len(H), 0.2, settings, RNG).step, autograph=False)
    tuned = DenseModel(U, Y, len(H), CONFIG["ltv"]["paper"], RNG).step
    # They take turns, so that both meet the same load. The first turn compiles.
    times = [(seconds(plain), seconds(tuned, done)) for done in range(steps + 1)]
    return tuple(np.median(times[1:], axis=0))


PATHS = {"pulses": pulses, "flipout": flipout, "dense_step": dense_step}

if __name__ == "__main__":
    times = {name: PATHS[name]() for name in sys.argv[1:] or PATHS}
    show(
        "Seconds",
        [{"path": k, "plain": a, "tuned": b, "ratio": a / b} for k, (a, b) in times.items()],
    )
