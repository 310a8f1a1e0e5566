"""Each kind of record that `track` meets, with random parameters and a known truth."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray as Array
from scipy import signal

from benchmarks.generators import radio, rooms
from benchmarks.generators.radio import Path, normal, qpsk, through

LENGTH = 5000


class Case(NamedTuple):
    """`h` (time, lag from 0) includes the carrier's `offset`; or it is (time, input) at lag 0.

    With `paths`, there is an oracle. `is_static` says that nothing changes but for the offset.
    `leak` is the receiver's own level. `switch` is the first sample after an abrupt change.
    `taps` is passed to `track`. A record that `is_hopeless` should fail a check.
    """

    u: Array
    y: Array
    h: Array
    noise: float = 0.0
    offset: float = 0.0
    paths: list[Path] | None = None
    is_static: bool = False
    is_clean: bool = True
    leak: complex = 0.0
    switch: int | None = None
    taps: int | None = None
    is_hopeless: bool = False


def link(rng: Generator, u: Array, paths: list[Path], offset: float = 0, wander: float = 0) -> Case:
    """At 15 to 25 dB. `wander` is the deviation of the phase's step from sample to sample."""
    total = sum(path.power for path in paths)
    paths = [path._replace(power=path.power / total) for path in paths]
    phase = 2 * np.pi * offset * np.arange(len(u)) + np.cumsum(rng.normal(0, wander, len(u)))
    h, noise = (
        radio.faded(rng, paths, len(u)) * np.exp(1j * phase)[:, None],
        rng.uniform(0.056, 0.18),
    )
    is_static = not (wander or any(path.spread or path.shift for path in paths))
    y = through(u, h) + noise * normal(rng, len(u))
    return Case(u, y, h, noise, offset, None if wander else paths, is_static)


def offset_of(rng: Generator) -> float:
    return rng.choice([-1, 1]) * 10 ** rng.uniform(-3, -1.5)


def decaying(rng: Generator, first: int = 0, spread: float = 0.0) -> list[Path]:
    return [Path(first + lag, 0.5**lag, spread) for lag in range(rng.integers(4, 9))]


def carrier_offset(latest: int, rng: Generator) -> Case:
    paths = decaying(rng, int(rng.integers(latest // 4, latest + 1)))
    case = link(rng, qpsk(rng, LENGTH), paths, offset_of(rng))
    leak = rng.uniform(0, 0.1) * normal(rng, 1)[0]
    return case._replace(y=case.y + leak, leak=leak)


def phase_noise(fades: bool, rng: Generator) -> Case:
    paths = decaying(rng, spread=fades * rng.uniform(1e-4, 4e-4))
    return link(rng, qpsk(rng, LENGTH), paths, offset_of(rng), rng.uniform(0.005, 0.03))


def sparse(count: int, latest: int, rng: Generator) -> Case:
    delays = [0, *np.sort(rng.choice(np.arange(8, latest), count - 1, replace=False))]
    spread = rng.uniform(1e-4, 8e-4)
    paths = [Path(delay, 0.5**k, spread) for k, delay in enumerate(delays)]
    return link(rng, qpsk(rng, LENGTH), paths)


def sounder(rng: Generator) -> Case:
    """A maximum-length sequence in a loop."""
    code = 2.0 * signal.max_len_seq(int(rng.integers(7, 9)))[0] - 1
    first = rng.uniform(5, 40)
    paths = [Path(first, 1), Path(first + rng.uniform(4, 12), 0.2)]
    return link(rng, np.resize(code, LENGTH) + 0j, paths, offset_of(rng))


def packet(rng: Generator) -> Case:
    """8 samples a symbol, with silence before and after."""
    u, time = qpsk(rng, 4096, 8), np.arange(4096)
    u *= (time > rng.integers(200, 1000)) & (time < rng.integers(3000, 3900))
    return link(rng, u, [Path(int(rng.integers(2, 60)), 1)], offset_of(rng) / 4)


def oversampled(rng: Generator) -> Case:
    delays, spread = np.cumsum(rng.integers(2, 5, 3)), rng.uniform(2e-4, 8e-4)
    paths = [Path(delay, 0.4**k, spread) for k, delay in enumerate(delays)]
    return link(rng, qpsk(rng, LENGTH, 2), paths)


def two_dopplers(rng: Generator) -> Case:
    slow = Path(2, 1, rng.uniform(1e-4, 3e-4))
    fast = Path(
        rng.uniform(6, 12),
        1,
        rng.uniform(4e-4, 1e-3),
        rng.choice([-1, 1]) * rng.uniform(0.002, 0.008),
    )
    return link(rng, qpsk(rng, LENGTH), [slow, fast])


def moving_path(rng: Generator) -> Case:
    u, delays = qpsk(rng, LENGTH), np.linspace(7, 7 + rng.uniform(3, 8), LENGTH)
    h = np.array([0.55 * Path(delay, 1).taps(20) for delay in delays], complex)
    h *= np.exp(-2j * np.pi * rng.uniform(0.001, 0.004) * np.arange(LENGTH))[:, None]
    h[:, 3] += 0.83
    return Case(u, through(u, h) + 0.1 * normal(rng, LENGTH), h)


def tdl(table: Array, rng: Generator) -> Case:
    """With a delay spread of 0.3 to 1.5 samples, and a carrier offset."""
    scale, spread = rng.uniform(0.3, 1.5), rng.uniform(2e-4, 1.5e-3)
    paths = [Path(4 + scale * delay, 10 ** (power / 10), spread) for delay, power in table]
    if table is radio.TDL_D:
        paths[0] = paths[0]._replace(spread=0.0, shift=0.7 * spread)
    return link(rng, qpsk(rng, LENGTH), paths, offset_of(rng))


def watterson(rng: Generator) -> Case:
    """An HF link at 2,400 baud: two equal paths 0.5 to 2 ms apart, spread by 0.1 to 1 Hz (2σ)."""
    spread, apart = rng.uniform(0.1, 1) / 2 / 2400, rng.uniform(0.5, 2) * 2.4
    paths = [Path(4 + delay, 1, spread, is_gaussian=True) for delay in (0, apart)]
    return link(rng, qpsk(rng, LENGTH), paths, offset_of(rng))


def rayleigh(rng: Generator) -> Case:
    return link(rng, normal(rng, LENGTH), decaying(rng, spread=rng.uniform(5e-4, 3e-3)))


def change_in_pause(rng: Generator) -> Case:
    start, stop = rng.integers(1000, 2000), rng.integers(2600, 4000)
    time, taps = np.arange(LENGTH), rng.standard_normal((2, 8)) * 0.7 ** np.arange(8)
    u = rng.standard_normal(LENGTH) * ((time < start) | (time > stop))
    h = taps[1 * (time >= (at := rng.integers(start, stop) + 1))]
    return Case(u, through(u, h) + rng.normal(0, 0.05, LENGTH), h, switch=at)


def switch(jump: bool, drift: float, rng: Generator) -> Case:
    """To other taps, or to the same ones at an earlier lag. They may also `drift` slowly."""
    time, taps = np.arange(LENGTH), rng.standard_normal((2, 8)) * 0.7 ** np.arange(8)
    if jump:
        earlier, later = rng.integers(0, 40), rng.integers(60, 200)
        taps = np.array([np.pad(taps[0], (lag, later - lag)) for lag in (later, earlier)])
    h = taps[1 * (time >= (at := rng.integers(1000, 4000) + 1))]
    h = h * (1 + drift * np.sin(time[:, None] / 300 + rng.uniform(0, 7, h.shape[1])))
    u = signal.lfilter([0.7], [1, -0.7], rng.standard_normal(LENGTH))
    return Case(u, through(u, h) + rng.normal(0, 0.05, LENGTH), h, switch=at)


def moving_level(rng: Generator) -> Case:
    """Two slow inputs, one gain that wanders, and a level that does too."""
    u = signal.lfilter([0.4], [1, -0.9], rng.standard_normal((600, 2)), axis=0)
    h = np.column_stack([1 + np.cumsum(rng.normal(0, 0.025, 600)), np.full(600, 0.5)])
    level = np.cumsum(rng.normal(0, rng.uniform(0.02, 0.1), 600))
    return Case(u, np.sum(u * h, axis=1) + level + rng.normal(0, 0.2, 600), h)


def input_spikes(rng: Generator) -> Case:
    u, time = rng.standard_normal(3000), np.arange(3000)
    h = np.column_stack([np.ones(3000), np.sin(time / rng.uniform(50, 200))])
    y = through(u, h) + rng.normal(0, 0.1, 3000)
    u[rng.integers(100, 2900, 2)] = rng.uniform(30, 300, 2)
    return Case(u, y, h, is_clean=False)


def small_room(fewest: int, most: int, length: int, rng: Generator) -> Case:
    """Real taps that are all in use, and turn slowly into others."""
    taps = int(rng.integers(fewest, most))
    first, last = rng.standard_normal((2, taps)) * np.exp(-4 * np.arange(taps) / taps)
    h = first + np.outer(np.linspace(0, 0.5, length), last - first)
    u = rng.standard_normal(length)
    return Case(u, through(u, h) + rng.normal(0, 0.02 * np.linalg.norm(first), length), h)


def faint_tail(rng: Generator) -> Case:
    """A direct path whose size swings, and a tail of which no single tap stands out."""
    taps, size, time = int(rng.integers(200, 500)), rng.uniform(3e-4, 3e-3), np.arange(12_000)
    h = np.tile(rng.normal(0, size, taps) * np.exp(-2 * np.arange(taps) / taps), (len(time), 1))
    h[:, 2] = 1 + 0.1 * np.sin(time / rng.uniform(1500, 3000))
    u = rng.standard_normal(len(time))
    return Case(u, through(u, h) + rng.normal(0, 0.02, len(time)), h)


def long_record(rng: Generator) -> Case:
    """A short response under a narrow-band input, which makes it look long at first."""
    time, taps = np.arange(80_000), rng.standard_normal(12) * 0.7 ** np.arange(12)
    h = taps * (1 + 0.3 * np.sin(time[:, None] / 4000 + rng.uniform(0, 7, 12)))
    u = rooms.babble(rng, len(time))
    return Case(u, through(u, h) + rng.normal(0, 0.01, len(time)), h)


def long_link(rng: Generator) -> Case:
    """Fading paths under a signal of 8 samples a symbol, whose correlation is wide."""
    paths = [Path(4 + 9 * k, 0.4**k, rng.uniform(1e-4, 4e-4)) for k in range(3)]
    return link(rng, qpsk(rng, 70_000, 8), paths, offset_of(rng) / 4)._replace(paths=None)


def between_samples(rng: Generator) -> Case:
    """One fading path under a full-band signal, whose delay spreads it over a hundred taps."""
    u, gain = qpsk(rng, 6000), radio.faded(rng, [Path(0, 1, rng.uniform(2e-4, 8e-4))], 6000)[:, :1]
    h = gain * np.sinc(np.arange(120) - 60 - rng.uniform(0.3, 0.7))
    return Case(u, through(u, h) + 0.03 * normal(rng, 6000), h)


def weak_tail(rng: Generator) -> Case:
    """A few strong taps that swing, and a tail that is too weak to show tap by tap."""
    taps, time = int(rng.integers(300, 600)), np.arange(12_000)
    size = rng.uniform(0.004, 0.01)
    tail = rng.normal(0, size, taps) * np.exp(-3 * np.arange(taps) / taps)
    h = np.tile(tail, (len(time), 1))
    h[:, 2:6] = np.outer(1 + 0.1 * np.sin(time / rng.uniform(1500, 3000)), [1, 0.5, -0.3, 0.2])
    u = rng.standard_normal(len(time))
    return Case(u, through(u, h) + rng.normal(0, 24 * size, len(time)), h)


def wide_link(rng: Generator) -> Case:
    """Paths between the samples, spread over the many taps that the user asks for."""
    delays, spread = np.sort(rng.uniform(4, 70, 10)), rng.uniform(3e-4, 1e-3)
    paths = [Path(delay, 0.8**k, spread) for k, delay in enumerate(delays)]
    return link(rng, qpsk(rng, LENGTH), paths)._replace(paths=None, taps=80)


def overflow(rng: Generator) -> Case:
    """The receiver drops some hundred samples, after which the taps come that much earlier.

    A result that reports this as a jump of the delay is right, and may pass.
    """
    lost, at = int(rng.integers(100, 600)), int(rng.integers(2000, 4000))
    case = link(rng, qpsk(rng, LENGTH + lost), decaying(rng, int(rng.integers(0, 50))))
    y = np.delete(case.y, slice(at, at + lost))
    return Case(case.u[:LENGTH], y, case.h[:LENGTH], is_clean=False, is_hopeless=True)


def exchanged(rng: Generator) -> Case:
    """The receiver's I and Q are exchanged."""
    case = link(rng, qpsk(rng, LENGTH), decaying(rng))
    return case._replace(y=1j * case.y.conj(), is_clean=False, is_hopeless=True)


def only_noise(rng: Generator) -> Case:
    u, y = rng.standard_normal((2, int(10 ** rng.uniform(2, 4.3))))
    return Case(u, y, np.zeros((len(u), 1)), is_clean=False, is_hopeless=True)


def with_holes(is_muted: bool, rng: Generator) -> Case:
    """A gain that swings. The recording is muted for a while, or the input has scattered gaps."""
    time, taps = np.arange(LENGTH), rng.standard_normal(8) * 0.7 ** np.arange(8)
    h = np.outer(1 + 0.2 * np.sin(time / rng.uniform(400, 1000)), taps)
    u = signal.lfilter([0.7], [1, -0.7], rng.standard_normal(LENGTH))
    y = through(u, h) + rng.normal(0, 0.05, LENGTH)
    if is_muted:
        y[rng.integers(500, 4000) :][: rng.integers(100, 1000)] = 0
    else:
        u[rng.random(LENGTH) < rng.uniform(0.01, 0.1)] = np.nan
    return Case(u, y, h, is_clean=False)


KINDS: dict[str, Callable[[Generator], Case]] = {
    "carrier offset": partial(carrier_offset, 0),
    "late, off carrier": partial(carrier_offset, 1000),
    "phase noise": partial(phase_noise, False),
    "phase noise, fading": partial(phase_noise, True),
    "far echo": partial(sparse, 2, 450),
    "sparse": partial(sparse, 5, 120),
    "sounder": sounder,
    "packet": packet,
    "oversampled": oversampled,
    "two Dopplers": two_dopplers,
    "moving path": moving_path,
    "Rayleigh": rayleigh,
    "TDL-A": partial(tdl, radio.TDL_A),
    "TDL-D": partial(tdl, radio.TDL_D),
    "Watterson": watterson,
    "change in a pause": change_in_pause,
    "moving level": moving_level,
    "input spikes": input_spikes,
    "switch": partial(switch, False, 0.0),
    "switch while drifting": partial(switch, False, 0.3),
    "delay jump": partial(switch, True, 0.0),
    "small room": partial(small_room, 80, 200, 8000),
    "small room, short record": partial(small_room, 70, 100, 2000),
    "faint tail": faint_tail,
    "long record": long_record,
    "long link": long_link,
    "between samples": between_samples,
    "weak tail": weak_tail,
    "wide link, taps given": wide_link,
    "overflow": overflow,
    "I and Q exchanged": exchanged,
    "only noise": only_noise,
    "muted": partial(with_holes, True),
    "input gaps": partial(with_holes, False),
}


def draw(kind: str, seed: int) -> Case:
    return KINDS[kind](np.random.default_rng([seed, *kind.encode()]))
