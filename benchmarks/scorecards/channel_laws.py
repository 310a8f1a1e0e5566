"""How well `track` learns a Rician channel's law from 20,000 samples of a bursty input."""

import itertools
import warnings

import numpy as np
import pandas as pd
from scipy import signal

import tapwise
from benchmarks.measure import show
from tapwise.core.numerics.arrays import Array
from tapwise.core.results.quantities import standard_normal
from tapwise.paper.rician.simulate import Rician, bursts, tap_covariance

SAMPLES, FRESH_SAMPLES, SEEDS = 20_000, 200_000, 5
POLES = {"slow": 0.99, "fast": 0.8, "white": 0.0}
MEAN, SPREADS = np.array([1.0, 0.5, -0.3, 0.1]), np.array([0.3, 0.2, 0.12, 0.05])


def channel(pole: float, is_complex: bool) -> Rician:
    turn = np.exp(0.7j) if is_complex else 1.0
    return Rician(MEAN * turn ** np.arange(4), tap_covariance(SPREADS, 0.6 * turn), pole)


def holds(error: Array, std: Array) -> Array:
    """Whether each value lies in its 95% band, which for a complex one is a disc."""
    return np.abs(error) < std * (np.sqrt(-np.log(0.05)) if np.iscomplexobj(error) else 1.96)


def trial(truth: Rician, seed: int, samples: int = SAMPLES) -> dict[str, float]:
    rng = np.random.default_rng(seed)
    seen, fresh = truth.run(rng, samples), truth.run(rng, FRESH_SAMPLES)
    law = tapwise.track(seen.u, seen.y, len(truth.mean)).law
    predicted, error = law.predict(fresh.u, noise=True), law.covariance - truth.covariance
    held = holds(fresh.y - predicted.mean, predicted.std)
    spectrum = law.doppler_spectrum()
    turns = np.exp(-2j * np.pi * spectrum.frequency)
    density = (1 - truth.pole**2) / np.abs(1 - truth.pole * turns) ** 2
    density *= truth.covariance.trace().real * (2 - np.iscomplexobj(error))
    is_inside = (spectrum.band[0] < density) & (density < spectrum.band[1])
    return {
        "covariance error": np.linalg.norm(error) / np.linalg.norm(truth.covariance),
        "loud": held[fresh.is_loud].mean(),
        "quiet": held[~fresh.is_loud].mean(),
        "mean held": holds(law.mean - truth.mean, law.mean_std).mean(),
        "covariance held": np.mean(np.abs(error) < 1.96 * law.covariance_std),
        "Doppler power held": np.average(is_inside, weights=density),
    }


def static_in_bursts(seed: int, duration: int, samples: int = SAMPLES) -> tuple[Array, Array]:
    rng = np.random.default_rng(seed)
    carrier, noise = standard_normal(rng, (2, samples), MEAN)
    u = bursts(rng, samples, 200, 0.15) * carrier
    return u, signal.lfilter(MEAN, 1, u) + 0.5 * bursts(rng, samples, duration, 0.1) * noise


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    rows = []
    for (speed, pole), kind in itertools.product(POLES.items(), ("real", "complex")):
        table = pd.DataFrame(trial(channel(pole, kind == "complex"), k) for k in range(SEEDS))
        shares = table[["loud", "quiet"]].to_numpy()
        worst = {
            "worst error": table["covariance error"].max(),
            "from": shares.min(),
            "to": shares.max(),
        }
        rows.append({"fluctuation": speed, "signals": kind, **table.mean(), **worst})
    show("Means over seeds; the last three columns are extremes", rows)
    records = itertools.starmap(static_in_bursts, itertools.product(range(10), (20, 200, 2000)))
    factors = np.array([tapwise.track(u, y, 4).log_bayes_factor for u, y in records])
    show("Static in bursty noise", [{"records": len(factors), "called static": sum(factors < -3)}])
