"""Small records from random mixes of inputs, plants, faults, lengths and containers.

Many are nonsense. They have no truth, and serve to find what crashes or stalls.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from hypothesis import strategies as st
from numpy.random import Generator
from numpy.typing import NDArray as Array
from scipy import signal

from benchmarks.generators import plants, rooms
from benchmarks.generators.cases import binary, disturbance, lag

INPUTS: dict[str, Callable[[Generator, Array], Array]] = {
    "white": lambda rng, n: rng.standard_normal(len(n)),
    "slow": lambda rng, n: disturbance(rng, len(n), 1, 30),
    "binary": lambda rng, n: binary(rng, len(n), int(rng.integers(1, 30))),
    "step": lambda rng, n: 1.0 * (n >= rng.integers(len(n))),
    "hit": lambda rng, n: np.exp(-((n - rng.integers(len(n))) ** 2.0)),
    "impulse": lambda rng, n: 1.0 * (n == rng.choice([0, len(n) // 3])),
    "tone": lambda rng, n: np.sin(rng.uniform(0, np.pi) * n),
    "sweep": lambda rng, n: np.sin(n**2 / len(n)),
    "ramp": lambda rng, n: 1.0 * n,
    "rain": lambda rng, n: rng.exponential(1, len(n)) * (rng.random(len(n)) < 0.1),
    "periodic": lambda rng, n: np.resize(rng.standard_normal(rng.integers(2, 70)), len(n)),
    "complex": lambda rng, n: rng.standard_normal((len(n), 2)) @ [1, 1j],
}
PLANTS: dict[str, Callable[[Generator, Array], Array]] = {
    "lag": lambda rng, u: lag(rng.uniform(1, 100), 2)(u),
    "resonance": lambda rng, u: plants.structure(rng, 0.003)(u),
    "room": lambda rng, u: rooms.played(u, rooms.room(rng, 300)),
    "delay": lambda rng, u: np.roll(u, rng.integers(-len(u) // 4, len(u) // 2 + 1)),
    "gain": lambda rng, u: 3 * u,
    "integrator": lambda rng, u: np.cumsum(u),
    "difference": lambda rng, u: np.diff(u, prepend=0),
    "unstable": lambda rng, u: signal.lfilter([1], [1, -1 - 8 / len(u)], u),
    "changing": lambda rng, u: u * np.sin(np.arange(len(u)) / rng.uniform(3, 300)),
    "square": lambda rng, u: u**2,
    "nothing": lambda rng, u: 0 * u,
}
# Each takes one channel, and a random stretch of its rows.
FAULTS: dict[str, Callable[[Generator, Array, Array], Array]] = {
    "gap": lambda rng, x, part: np.where(part, np.nan, x),
    "scattered gaps": lambda rng, x, part: np.where(rng.random(len(x)) < rng.random(), np.nan, x),
    "regular gaps": lambda rng, x, part: np.where(_every(rng, len(x)), np.nan, x),
    "sparse": lambda rng, x, part: np.where(_every(rng, len(x)), x, np.nan),
    "muted": lambda rng, x, part: np.where(part, 0, x),
    "frozen": lambda rng, x, part: np.where(part, x[part.argmax()], x),
    "held": lambda rng, x, part: np.repeat(x[::4], 4)[: len(x)],
    "spikes": lambda rng, x, part: np.where(rng.random(len(x)) < 3 / len(x), 1e4, x),
    "no reading": lambda rng, x, part: np.where(rng.random(len(x)) < 0.02, -9999, x),
    "clipped": lambda rng, x, part: np.where(x.real > rng.random(), 1, x),
    "coarse": lambda rng, x, part: np.round(x * rng.uniform(0.3, 10)),
    "drift": lambda rng, x, part: x + np.cumsum(rng.normal(0, 0.3, len(x))),
    "offset": lambda rng, x, part: x + 1e6,
    "units": lambda rng, x, part: x * 10.0 ** rng.integers(-20, 21),
    "lost rows": lambda rng, x, part: np.append(x[~part], x[part]),
}
CONTAINERS = ("array", "float32", "list", "masked", "records", "unequal", "dated", "xarray")
OPTIONS = {
    "taps": st.sampled_from([1, 2, 7, 40, 300]),
    "first_lag": st.sampled_from([-20, -1, 0, 5]),
    "noise_order": st.sampled_from([0, 3]),
    "decimate": st.sampled_from([2, 5]),
    "prior": st.sampled_from(["poles", "long", "dc", "ss", "ridge"]),
    "input_noise": st.just(0.1),
    "sample_rate": st.just(50.0),
    "offset": st.just(False),
    "at_rest": st.just(True),
    "holdout": st.just(True),
}


class Recipe(NamedTuple):
    seed: int
    length: int
    inputs: list[str]
    plants: list[str]
    noise: float
    faults: list[tuple[str, str]]
    container: str
    options: dict[str, Any]


def _option(name: str) -> st.SearchStrategy[tuple[str, Any]]:
    return st.tuples(st.just(name), OPTIONS[name])


RECIPES = st.builds(
    Recipe,
    seed=st.integers(0, 2**16),
    length=st.sampled_from([200, 2, 5, 12, 30, 70, 130, 400, 900, 2100]),
    inputs=st.lists(st.sampled_from(list(INPUTS)), min_size=1, max_size=2),
    plants=st.lists(st.sampled_from(list(PLANTS)), min_size=1, max_size=2),
    noise=st.sampled_from([0.05, 0, 1e-7, 3]),
    faults=st.lists(st.tuples(st.sampled_from("yu"), st.sampled_from(list(FAULTS))), max_size=3),
    container=st.sampled_from(CONTAINERS),
    options=st.lists(st.sampled_from(list(OPTIONS)).flatmap(_option), max_size=3).map(dict),
)


def signals(recipe: Recipe) -> tuple[Any, Any]:
    """The input and the output, in the recipe's container."""
    u, y = tables(recipe)
    u, y = (table[:, 0] if table.shape[1] == 1 else table for table in (u, y))
    if recipe.container == "unequal":
        return (u[: len(u) * 3 // 4], y) if recipe.seed % 2 else (u, y[: len(y) * 3 // 4])
    return _contained(u, recipe), _contained(y, recipe)


def tables(recipe: Recipe) -> tuple[Array, Array]:
    """The inputs and the outputs, each as (time, channel)."""
    rng, time = np.random.default_rng(recipe.seed), np.arange(recipe.length)
    u = [INPUTS[name](rng, time) for name in recipe.inputs]
    y = [sum(PLANTS[name](rng, x) for x in u) for name in recipe.plants]
    y = [x + recipe.noise * (x.std() or 1) * rng.standard_normal(len(x)) for x in y]
    for side, name in recipe.faults:
        channels, (start, stop) = u if side == "u" else y, np.sort(rng.choice(time, 2))
        channels[0] = FAULTS[name](rng, channels[0], (start <= time) & (time <= stop))
    return np.column_stack(u), np.column_stack(y)


def stations(recipe: Recipe) -> tuple[Array, dict[str, tuple[float, float]]]:
    """A table of stations that share one signal, of which two may be the same; and their places."""
    u, y = tables(recipe._replace(length=recipe.length * 4))
    table = np.hstack([y, u, y[:, : recipe.seed % 2]]).real
    places = np.random.default_rng(recipe.seed).integers(-3, 4, (table.shape[1], 2)) * 15.0
    return table, {str(number): tuple(place) for number, place in enumerate(places, 1)}


def _every(rng: Generator, length: int) -> Array:
    return np.arange(length) % rng.integers(2, 15) == 0


def _contained(values: Array, recipe: Recipe) -> Any:
    days = pd.date_range("2020-01-01", periods=len(values))
    match recipe.container:
        case "float32":
            return values.astype(np.complex64 if np.iscomplexobj(values) else np.float32)
        case "list":
            return values.tolist() if values.ndim == 1 else values
        case "masked":
            return np.ma.masked_invalid(values)
        case "records":
            return np.array_split(values, 2 + recipe.seed % 9)
        case "dated":
            return (pd.Series if values.ndim == 1 else pd.DataFrame)(values, days).dropna()
        case "xarray":
            return xr.DataArray(values, {"time": days}, ["time", "channel"][: values.ndim])
    return values
