"""Long echo paths that change, with their truth. A measured room is used if one is given."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray as Array
from scipy import io, signal

from benchmarks.generators import rooms
from tapwise.core.records.resampling import resampled

RATE = 16_000


class Size(NamedTuple):
    samples: int = 10 * RATE
    taps: int = 2048
    decibels: float = 30.0
    room: Array | None = None


class Echo(NamedTuple):
    """h[n] = Σ weights[n, k]·responses[k]. `switch` is the first sample after an abrupt change."""

    u: Array
    y: Array
    echo: Array
    weights: Array
    responses: Array
    switch: int | None = None

    def truth(self, times: Array, lags: Array) -> Array:
        return self.weights[times] @ np.array([rooms.at_lags(h, lags) for h in self.responses])

    @property
    def is_static(self) -> bool:
        return not np.ptp(self.weights, axis=0).any()


def measured_room(data: Path) -> Array:
    """At 16 kHz, from just before its direct sound."""
    stored = io.loadmat(data / "audio/room_response.mat", simplify_cells=True)["data"]
    h = signal.resample_poly(stored["ir"][:, 0], RATE, int(stored["fs"]))
    return h[np.abs(h).argmax() - 60 :]


def two_rooms(rng: Generator, size: Size, count: int = 2) -> Array:
    """The others have the first one's direct sound and decay, and reflections of their own."""
    first = rooms.room(rng, size.taps, 40) if size.room is None else size.room[: size.taps]
    first, late = first / np.linalg.norm(first), np.arange(size.taps) > np.abs(first).argmax() + 8
    signs = np.sign(signal.lfilter([1], [1, -0.97], rng.standard_normal((count - 1, size.taps))))
    return np.vstack([first, np.where(late, signs, 0.8) * first])


def echo(rng: Generator, u: Array, weights: Array, responses: Array, size: Size) -> Echo:
    clean = sum(weight * rooms.played(u, h) for weight, h in zip(weights.T, responses, strict=True))
    return Echo(u, rooms.noisy(rng, clean, size.decibels), clean, weights, responses)


def morph(course: Callable[[Array], Array], source: str, rng: Generator, size: Size) -> Echo:
    """`course` gives the second room's share, for times from 0 to 1."""
    share, u = course(np.linspace(0, 1, size.samples)), rooms.probe(source, rng, size.samples, 0)
    return echo(rng, u, np.column_stack([1 - share, share]), two_rooms(rng, size), size)


def wander(source: str, rng: Generator, size: Size) -> Echo:
    """Eight sets of reflections come and go, each by a random walk of its own."""
    walks = np.cumsum(rng.standard_normal((size.samples, 8)), 0) * 0.05 / size.samples**0.5
    u, weights = rooms.probe(source, rng, size.samples, 0), np.insert(walks, 0, 1, axis=1)
    return echo(rng, u, weights, two_rooms(rng, size, 9), size)


def switch(source: str, rng: Generator, size: Size) -> Echo:
    at = int(rng.uniform(0.3, 0.7) * size.samples)
    return morph(lambda t: 1.0 * (np.arange(len(t)) >= at), source, rng, size)._replace(switch=at)


def delay_jump(source: str, rng: Generator, size: Size) -> Echo:
    case, jump = switch(source, rng, size), int(rng.integers(size.taps // 16, size.taps // 2))
    responses = np.array([np.pad(case.responses[0], ends) for ends in ((jump, 0), (0, jump))])
    return echo(rng, case.u, case.weights, responses, size)._replace(switch=case.switch)


def double_talk(kind: Callable[[Generator, Size], Echo], rng: Generator, size: Size) -> Echo:
    """Under a second talker who is as loud as the echo."""
    case, talker = kind(rng, size), rooms.babble(rng, size.samples)
    return case._replace(y=case.y + talker * case.echo.std() / talker.std())


def band_limited(case: Echo) -> Echo:
    """As a converter leaves it. No resampling could carry the very top of the band along."""
    taps = signal.firwin(255, 0.96, window=("kaiser", 8))
    u, clean = (signal.fftconvolve(x, taps, "same") for x in (case.u, case.echo))
    return case._replace(u=u, echo=clean, y=clean + case.y - case.echo)


def drifting(kind: Callable[[Generator, Size], Echo], rng: Generator, size: Size) -> Echo:
    """Played on a clock that is up to 150 ppm off."""
    case, step = kind(rng, size), 1 + 1e-6 * rng.choice([-1, 1]) * rng.uniform(30, 150)
    case = band_limited(case)
    return case._replace(u=np.nan_to_num(resampled(case.u[:, None], step, size.samples)[:, 0]))


COURSES = {
    "static": np.zeros_like,
    "steady morph": lambda t: t,
    "eased morph": lambda t: (1 - np.cos(np.pi * t)) / 2,
    "brief morph": lambda t: np.clip((t - 0.35) / 0.3, 0, 1),
}
FAMILIES = {name: partial(morph, course) for name, course in COURSES.items()}
FAMILIES |= {"wander": wander, "switch": switch, "delay jump": delay_jump}
KINDS: dict[str, Callable[[Generator, Size], Echo]] = {
    f"{name}, {source}": partial(family, source)
    for name, family in FAMILIES.items()
    for source in ("white", "speech")
}
for name in ("static", "steady morph", "switch"):
    KINDS[f"{name}, double talk"] = partial(double_talk, KINDS[f"{name}, speech"])
    KINDS[f"{name}, clock drift"] = partial(drifting, KINDS[f"{name}, speech"])


def draw(kind: str, seed: int, size: Size) -> Echo:
    return KINDS[kind](np.random.default_rng([seed, *kind.encode()]), size)
