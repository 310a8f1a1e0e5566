"""Records that invite a confident wrong answer from `fit`: it must be right, or fail a check."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray as Array
from scipy import signal

from benchmarks.generators import plants, rooms
from benchmarks.generators.cases import Case, binary, disturbance, heard, lag, measured, probe
from benchmarks.generators.plants import process


def only_noise(rng: Generator) -> Case:
    """From 30 to 30,000 rows, in which either signal may be white or coloured."""
    length = int(10 ** rng.uniform(1.5, 4.5))
    u = probe(rng, length) if rng.random() < 0.7 else binary(rng, length, int(rng.integers(1, 9)))
    return Case(u, probe(rng, length), None, is_clean=False)


def input_gaps(rng: Generator) -> Case:
    """Every few inputs one is missing, in a pattern or at random."""
    case, period = heard(rng, process(rng, 2, 12).taps[:500], 3000), int(rng.integers(4, 30))
    is_lost = np.arange(3000) % period == 0 if rng.random() < 0.5 else rng.random(3000) < 1 / period
    return case._replace(u=np.where(is_lost, np.nan, case.u))


def very_many_short(rng: Generator) -> Case:
    """Each record is shorter than the response."""
    plant = lag(rng.uniform(4, 10), 1.5, int(rng.integers(1, 4)))
    u = rng.standard_normal((rng.integers(260, 600), 120))
    y = plant(u)[:, 100:]
    y += rng.normal(0, y.std() * rng.uniform(0.02, 0.2), y.shape)
    return Case(list(u[:, 100:]), list(y), plant.taps[None])


def dropout(sound: str, rng: Generator) -> Case:
    """The recorder loses some samples midway, so that all later ones come early."""
    taps, latency = rooms.room(rng, int(rng.integers(500, 3000))), int(rng.integers(150, 600))
    u = rooms.probe(sound, rng, 32_000, 8000)
    y = rooms.noisy(rng, rooms.played(u, taps, latency), rng.uniform(25, 45))
    at, lost = int(rng.integers(12_000, 26_000)), int(rng.integers(16, 130))
    y = np.delete(y, slice(at, at + lost))
    return Case(u[: len(y)], y, taps[None], False, first_lag=latency, is_transient=True)


def drifting_gain(is_room: bool, rng: Generator) -> Case:
    """It changes by 5 to 40% over the record. The truth is the response at a random time."""
    taps = rooms.room(rng, int(rng.integers(1500, 3000))) if is_room else process(rng, 3, 15).taps
    u = probe(rng, 30_000 if is_room else 3000)
    gain = 1 + rng.uniform(0.05, 0.4) * np.linspace(-0.5, 0.5, len(u))
    y = measured(rng, gain * rooms.played(u, taps), 0.003, 0.03)
    return Case(u, y, rng.choice(gain) * taps[None], is_clean=False, is_transient=is_room)


def staircase(rng: Generator, steps: int, rows: int) -> Array:
    return np.repeat(np.append(0, rng.uniform(-4, 8, steps - 1)), rows)


def held_readings(rng: Generator) -> Case:
    """The sensor is read more slowly than the logger writes its rows."""
    plant, u = lag(rng.uniform(15, 50), rng.uniform(1, 8)), staircase(rng, 10, 200)
    y, hold = measured(rng, plant(u), 0.003, 0.02), rng.uniform(2, 6)
    hold = round(hold) if rng.random() < 0.6 else hold
    read = np.ceil(np.arange(len(y)) // hold * hold).astype(int)
    return Case(u, y[read], plant.taps[None], modes=2)


def frozen(is_muted: bool, rng: Generator) -> Case:
    """For a tenth to a half of the record, the output is zero or keeps its last reading."""
    taps = rooms.room(rng, int(rng.integers(20, 80)), 50) if is_muted else process(rng, 3, 20).taps
    u, start = probe(rng, 4000), int(rng.integers(0, 3000)) * (rng.random() < 0.8)
    y = rooms.noisy(rng, rooms.played(u, taps), rng.uniform(15, 40))
    y[start:][: rng.integers(400, 2000)] = 0 if is_muted else y[start]
    return Case(u, y, taps[None])


def tracer(rng: Generator) -> Case:
    """A smooth pulse through tanks in series, which lose nothing. Both sensors are noisy."""
    time, start = np.arange(600), rng.integers(20, 60)
    pulse = ((time - start).clip(min=0) / rng.uniform(3, 7)) ** 2
    pulse = pulse * np.exp(-np.sqrt(pulse))
    taps, tank = signal.unit_impulse(1500, int(rng.integers(5, 30))), rng.uniform(5, 14)
    for _ in range(rng.integers(2, 7)):
        taps = lag(tank, 1, 0)(taps)
    u, y = pulse / pulse.max(), rooms.played(pulse / pulse.max(), taps)
    noise = rng.normal(0, rng.uniform(0.001, 0.005), (2, 600))
    return Case(0.2 + u + noise[0], 0.2 + y + noise[1], taps[None])


def backlash(rng: Generator) -> Case:
    """A valve that must take up some slack whenever it turns round."""
    plant, slack = lag(rng.uniform(10, 25), 2, int(rng.integers(1, 6))), rng.uniform(0.5, 1.5)
    levels, positions = 5.0 * np.array([0, 1, 0, -1, 0, 1, 0]), [0.0]
    for level in levels[1:]:
        positions.append(np.clip(positions[-1], level - slack, level + slack))
    y = measured(rng, plant(np.repeat(positions, 120)), 0.01, 0.04)
    return Case(50 + np.repeat(levels, 120), y, plant.taps[None], is_clean=False)


def thermostat(rng: Generator) -> Case:
    """A heater that switches on the room's temperature, while unmeasured weather swings."""
    length, plant = 2000, lag(rng.uniform(60, 140), rng.uniform(24, 34), int(rng.integers(1, 6)))
    outdoor = 5 + 4 * np.sin(2 * np.pi * np.arange(length) / 288 + rng.uniform(0, 6))
    outdoor += disturbance(rng, length, 1, 200)
    pole, band = -plant.denominator[1], rng.uniform(0.4, 0.9)
    heater, room, noise = np.zeros(length), np.full(length, 20.0), rng.normal(0, 0.03, length)
    for n in range(plant.delay, length):
        balance = outdoor[n - 1] + plant.gain * heater[n - plant.delay]
        room[n] = pole * room[n - 1] + (1 - pole) * balance
        heater[n] = room[n] + noise[n] < 20 + band * (2 * heater[n - 1] - 1)
    return Case(heater, np.round(room + noise, 1), plant.taps[None], is_clean=False)


def filtered_output(rng: Generator) -> Case:
    """A steep low-pass filter comes after the noise, and leaves none at high frequencies."""
    plant, u = process(rng, 3, 12), probe(rng, 6000)
    smoothing = signal.butter(int(rng.integers(4, 9)), rng.uniform(0.1, 0.3), output="sos")
    y = plant(u)
    y = signal.sosfilt(smoothing, y + rng.normal(0, y.std() * rng.uniform(0.3, 3), len(y)))
    return Case(u[500:], y[500:], signal.sosfilt(smoothing, plant.taps)[None])


def motor(is_wrapped: bool, rng: Generator) -> Case:
    """Its angle in degrees integrates the drive, through a short lag."""
    u = staircase(rng, 30, 50) - 2 * (np.arange(1500) >= 50)
    taps = np.cumsum(lag(rng.uniform(3, 12), rng.uniform(0.5, 2)).taps[:1500])
    y = 180 + rooms.played(u, taps) + rng.normal(0, rng.uniform(0.03, 0.5), 1500)
    return Case(u, y % 360 if is_wrapped else y, taps[None], is_clean=False, integrates=True)


def machine_tone(rng: Generator) -> Case:
    """One resonance, and a neighbouring machine's hum in the output."""
    frequency, damping = 2 * np.pi * rng.uniform(0.02, 0.1), rng.uniform(0.015, 0.05)
    mode = np.array([1, 2 * damping * frequency, frequency**2])
    plant = plants.sampled(np.array([frequency**2]), mode, 0, 1 / (damping * frequency))
    case = heard(rng, plant.taps[:2000], 3000)
    hum = np.sin(frequency * rng.uniform(0.4, 0.8) * np.arange(3000) + rng.uniform(0, 6))
    return case._replace(y=case.y + case.y.std() * rng.uniform(0.2, 0.8) * hum, modes=1)


def cell_pulses(rng: Generator) -> Case:
    """A resistance that acts at once, and one more behind a lag."""
    u = np.tile(np.repeat([0, -30.0, 0, 22.5, 0], [60, 30, 240, 10, 260]), 2)
    taps = lag(rng.uniform(10, 40), rng.uniform(1e-3, 2e-3)).taps
    taps[0] = rng.uniform(1e-3, 3e-3)
    return Case(u, measured(rng, rooms.played(u, taps), 0.003, 0.03), taps[None])


def strong_drift(rng: Generator) -> Case:
    """The drift is larger than the response. It is fitted twice, as the command does."""
    plant, u = process(rng, 2, 10), binary(rng, 2000, 3)
    y = plant(u)
    y = measured(rng, y) + disturbance(rng, 2000, y.std() * rng.uniform(1, 5), 1000)
    return Case(u, y, plant.taps[None], options={"holdout": True})


KINDS: dict[str, Callable[[Generator], Case]] = {
    "only noise": only_noise,
    "input gaps": input_gaps,
    "very many short": very_many_short,
    "dropout, sweep": partial(dropout, "sweep"),
    "dropout, noise": partial(dropout, "pink"),
    "drifting gain": partial(drifting_gain, False),
    "drifting gain, room": partial(drifting_gain, True),
    "held readings": held_readings,
    "frozen sensor": partial(frozen, False),
    "muted": partial(frozen, True),
    "tracer": tracer,
    "backlash": backlash,
    "thermostat": thermostat,
    "filtered output": filtered_output,
    "motor": partial(motor, False),
    "motor, wrapped": partial(motor, True),
    "machine tone": machine_tone,
    "cell pulses": cell_pulses,
    "strong drift": strong_drift,
}
