"""Each kind of record that `fit` meets, with random parameters and a known truth."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray as Array
from scipy import linalg, signal

from benchmarks.generators import misleading_kinds, plants, rooms
from benchmarks.generators.cases import Case, binary, disturbance, heard, lag, measured, probe
from benchmarks.generators.plants import process


def ordinary(kind: str, rng: Generator) -> Case:
    u, y, plant = plants.KINDS[kind](rng)
    return Case(u, y, plant.taps[None], is_clean=kind != "closed loop")


def early_step(rng: Generator) -> Case:
    """One to three rows precede the step."""
    plant = process(rng, 40, 150)
    u = 40.0 * (np.arange(800) >= rng.integers(1, 4))
    return Case(u, measured(rng, plant(u), 0.003, 0.02), plant.taps[None])


def step_from_rest(rng: Generator) -> Case:
    plant, u = process(rng, 20, 120), np.full(700, 40.0)
    return Case(u, measured(rng, plant(u)), plant.taps[None], options={"at_rest": True})


def quantised_step(rng: Generator) -> Case:
    plant, u = process(rng, 15, 60), 1.0 * (np.arange(600) >= rng.integers(10, 60))
    step = abs(plant.gain) / rng.uniform(30, 100)
    y = step * np.round(measured(rng, plant(u), 0, 0.004) / step)
    return Case(u, y, plant.taps[None])


def slow_tail(rng: Generator) -> Case:
    u = binary(rng, 3000, 4)
    taps = lag(rng.uniform(2, 5), 1).taps + lag(rng.uniform(100, 300), rng.uniform(0.5, 1.5)).taps
    return Case(u, measured(rng, rooms.played(u, taps)), taps[None])


def trend(rng: Generator) -> Case:
    plant, u = process(rng, 4, 30), binary(rng, 1500, 8)
    y = plant(u)
    return Case(
        u, measured(rng, y) + y.std() * np.linspace(0, rng.uniform(1, 5), 1500), plant.taps[None]
    )


def two_levels(rng: Generator) -> Case:
    plant, inputs = process(rng, 3, 20), [binary(rng, 600, 4) for _ in range(2)]
    outputs = [measured(rng, plant(u)[200:]) for u in inputs]
    return Case([inputs[0][200:] + 20, inputs[1][200:] + 60], outputs, plant.taps[None])


def mid_transient(rng: Generator) -> Case:
    """A house with a slow wall and fast air, logged from a time at which it is still warming."""
    length, before = int(rng.integers(110, 260)), int(rng.integers(30, 120))
    time = np.arange(-before, length)
    outdoor = 4 * np.sin(2 * np.pi * time / 48 + rng.uniform(0, 6))
    outdoor += disturbance(rng, len(time), 0.7, 20)
    heater = 1800.0 * (time < rng.integers(15, length // 2))
    wall, air = lag(rng.uniform(60, 180), 1).taps, lag(rng.uniform(1.5, 4), 1).taps
    taps = np.array([wall, 0.018 * wall + 0.002 * air])
    y = 15 + rooms.played(outdoor, taps[0]) + rooms.played(heater, taps[1])
    y += rng.normal(0, rng.uniform(0.01, 0.04), len(y))
    return Case(np.column_stack([12 + outdoor, heater])[before:], y[before:], taps, is_clean=False)


def disturbed(steps: int, rng: Generator) -> Case:
    """A lag with a dead time, under a slow disturbance of 2 to 10% of a step's response."""
    length, time, delay = 600, rng.uniform(15, 60), int(rng.integers(1, 15))
    levels = np.cumsum(np.append(0, rng.choice([-1.0, 1.0], steps)))
    u = levels[((np.arange(length) + 500 / steps - 100) * steps // 500).astype(int).clip(0, steps)]
    size, scale, noise = rng.uniform(0.04, 0.2), rng.uniform(30, 300), rng.uniform(0.01, 0.06)
    plant = lag(time, 2, delay)
    y = plant(u) + disturbance(rng, length, size, scale) + rng.normal(0, noise, length)
    # Generalised least squares for the gain, time constant, dead time and level.
    covariance = linalg.toeplitz(size**2 * np.exp(-np.arange(length) / scale))
    others = [lag(1.01 * time, 2, delay)(u), lag(time, 2, delay + 1)(u)]
    slopes = np.column_stack([plant(u) / 2, *(other - plant(u) for other in others), u * 0 + 1])
    information = slopes.T @ np.linalg.solve(covariance + noise**2 * np.eye(length), slopes)
    std = np.linalg.inv(information)[0, 0] ** 0.5
    return Case(u + 30, y + 50, plant.taps[None], known_law_std=std)


def coupled_steps(rng: Generator) -> Case:
    """Three steps on each of two inputs, under a drift. The second acts weakly, and later."""
    length, time = 600, rng.uniform(50, 200)
    own = np.convolve(lag(time, 1).taps, lag(time * rng.uniform(0.05, 0.2), 1).taps)
    cross = np.convolve(own, lag(time * rng.uniform(0.2, 0.8), rng.uniform(0.1, 0.4)).taps)
    taps = np.array([own[: plants.TRUE_TAPS], cross[: plants.TRUE_TAPS]])
    moves = np.add.outer([0, 90], [30, 230, 430]) + rng.integers(-20, 20, (2, 3))
    levels = np.column_stack([np.zeros(2), rng.uniform(0, 100, (2, 3))])
    u = [
        held[np.searchsorted(at, np.arange(length))] for held, at in zip(levels, moves, strict=True)
    ]
    y = rooms.played(u[0], taps[0]) + rooms.played(u[1], taps[1])
    y += disturbance(rng, length, y.std() * rng.uniform(0.02, 0.1), rng.uniform(50, 500))
    return Case(np.column_stack(u), measured(rng, y, 0.005, 0.02), taps)


def load_change(rng: Generator) -> Case:
    """A second, unmeasured step goes through the plant."""
    plant, time = process(rng, 15, 45), np.arange(600)
    u = 1.0 * (time >= rng.integers(40, 120))
    load = rng.choice([-1, 1]) * rng.uniform(0.1, 0.3) * (time >= rng.integers(280, 480))
    return Case(u, measured(rng, plant(u + load)), plant.taps[None], is_clean=False)


def late_input(rng: Generator) -> Case:
    """A binary sequence or a staircase, logged some rows after the plant got it."""
    plant, late = lag(rng.uniform(5, 25), rng.uniform(0.5, 3)), int(rng.integers(2, 7))
    stairs = np.repeat(rng.uniform(0, 10, 14), 50)
    u = binary(rng, 700, int(rng.integers(3, 12))) if rng.random() < 0.5 else stairs
    y = measured(rng, plant(u - u[0])[100:], 0.005, 0.05)
    return Case(u[100 - late : -late], y, plant.taps[None], is_clean=False, first_lag=-late)


def with_faults(faults: str, rng: Generator) -> Case:
    """A broadband test with the `faults` that are named."""
    plant, length = process(rng, 2, 12), 2000
    u = rng.standard_normal(length) if rng.random() < 0.5 else binary(rng, length, 3)
    y = measured(rng, plant(u), 0.02, 0.2)
    if "disturbance" in faults:
        y += disturbance(rng, length, y.std() * rng.uniform(0.1, 0.5), rng.uniform(50, 300))
    if "clipping" in faults:
        y = y.clip(*np.quantile(y, [rng.uniform(0, 0.08), rng.uniform(0.85, 0.97)]))
    if "input spike" in faults:
        u[rng.integers(200, 1000)] += rng.choice([-1, 1]) * 10 ** rng.uniform(1.2, 2.5)
    if "output spike" in faults:
        y[rng.integers(1000, 1800)] += rng.choice([-1, 1]) * y.std() * 10 ** rng.uniform(0.8, 2)
    if "gaps" in faults:
        y[rng.random(length) < 0.05] = np.nan
    return Case(u, y, plant.taps[None], is_clean=False)


def close_modes(rng: Generator) -> Case:
    """One hit on 15 to 30 light modes, of which the first two beat. The force's sensor is noisy."""
    count, length = int(rng.integers(15, 31)), 6000
    frequency = np.sort(rng.uniform(0.025, 0.3, count))
    frequency[:2] = rng.uniform(0.015, 0.022) * np.array([1, rng.uniform(1.03, 1.1)])
    phase = 2 * np.pi * np.outer(np.arange(8 * length), frequency)
    ringing = np.exp(-phase * rng.uniform(0.003, 0.012, count)) * np.sin(phase)
    taps = ringing @ (rng.choice([-1, 1], count) * rng.uniform(0.3, 1, count))
    start = int(rng.integers(20, 200))
    force = np.pad(np.hanning(5), (start, length - start - 5))
    y = measured(rng, rooms.played(force, taps), 0.001, 0.01)
    return Case(force + rng.normal(0, 1e-4, length), y, taps[None], is_transient=True)


def dead_zone(rows: int, rng: Generator) -> Case:
    """A staircase with so many `rows` to each step."""
    plant, width = process(rng, rows * 4 / 50, rows * 12 / 50), rng.uniform(0.4, 0.9)
    u = np.repeat([0.0, 1, 2, 3, 4, 0, -1, -2, -3, -4, 0], rows)
    felt = u - u.clip(-width, width)
    return Case(u, measured(rng, plant(felt), 0.003, 0.02), plant.taps[None], is_clean=False)


def distorted(rng: Generator) -> Case:
    """A soft saturation, whose best linear approximation has a known gain."""
    plant, u, cube = process(rng, 3, 15), rng.standard_normal(2000), rng.uniform(0.01, 0.04)
    y = measured(rng, plant(u - cube * u**3), 0.002, 0.02)
    return Case(u, y, (1 - 3 * cube) * plant.taps[None], is_clean=False)


def noisy_input(rng: Generator) -> Case:
    """The user states the noise of the input's sensor."""
    plant, noise = process(rng, 3, 15), rng.uniform(0.2, 0.5)
    u = disturbance(rng, 2000, 1, rng.uniform(0.1, 3))
    y, options = measured(rng, plant(u)), {"input_noise": noise}
    return Case(u + rng.normal(0, noise, 2000), y, plant.taps[None], options=options)


def unexcited_loop(rng: Generator) -> Case:
    still = np.zeros(1500)
    u, y = plants.in_loop(process(rng, 4, 25), still, plants.noise(rng, 1500, 0.1), still)
    return Case(u, y, None, is_clean=False)


def unstable_loop(rng: Generator) -> Case:
    """y[n] = pole · y[n - 1] + 0.1 · u[n - 1], held by a proportional controller."""
    pole, control = rng.uniform(1.01, 1.1), rng.uniform(2, 5)
    reference, noise = binary(rng, 800, 75), rng.normal(0, rng.uniform(0.003, 0.03), 800)
    state = signal.lfilter([0, 0.1 * control], [1, 0.1 * control - pole], reference - noise)
    return Case(control * (reference - state - noise), state + noise, None, is_clean=False)


def room(probe: str, rng: Generator) -> Case:
    """With a latency; and under noise, with clocks that differ."""
    taps, latency = rooms.room(rng, int(rng.integers(2000, 4000))), int(rng.integers(0, 3000))
    u = rooms.probe(probe, rng, 32_000, 8000)
    heard = rooms.on_faster_clock(u, rng.uniform(-150, 150)) if probe == "pink" else u
    y = rooms.played(heard, taps, latency)
    u, y = u[:-100], rooms.noisy(rng, y[:-100], rng.uniform(15, 35))  # resampling spoils the end
    return Case(u, y, taps[None], first_lag=latency, is_transient=True)


def echo_taps(rng: Generator, latest: int) -> Array:
    count, taps = int(rng.integers(3, 7)), np.zeros(latest)
    sizes = rng.choice([-1, 1], count) * 0.7 ** np.arange(count)
    taps[np.sort(rng.choice(latest, count, replace=False))] = sizes
    return taps


def short_echoes(rng: Generator) -> Case:
    return heard(rng, echo_taps(rng, int(rng.integers(10, 200))), int(rng.integers(1000, 4000)))


def echoes_and_tail(rng: Generator) -> Case:
    """A few early echoes, and a slow lag beside them."""
    taps = lag(rng.uniform(40, 200), rng.uniform(2, 6)).taps[:2000]
    taps[:24] += echo_taps(rng, 24)
    return heard(rng, taps, 3000)


def fir_filter(length_is_given: bool, rng: Generator) -> Case:
    taps = signal.firwin(2 * int(rng.integers(5, 60)) + 1, rng.uniform(0.1, 0.8))
    options = {"taps": len(taps) + int(rng.integers(0, 10))} if length_is_given else {}
    return heard(rng, taps, int(rng.integers(800, 3000)), **options)


def few_taps_given(rng: Generator) -> Case:
    """The user asks for fewer taps than the plant's response lasts."""
    plant = process(rng, 15, 60)
    taps = plant.delay + int(plant.time * rng.uniform(0.5, 2))
    return heard(rng, plant.taps[:1500], 1500, taps=taps)._replace(is_clean=False)


def small_room(missing: float, rng: Generator) -> Case:
    """Dense reflections, with this share of the output lost at random times."""
    case = heard(rng, rooms.room(rng, int(rng.integers(100, 600)), 50), 4000)
    return case._replace(y=np.where(rng.random(4000) < missing, np.nan, case.y))


def faint_reverberation(rng: Generator) -> Case:
    """A strong direct path, and a long tail of which no single tap stands out."""
    taps = rooms.room(rng, int(rng.integers(1500, 4000)), 30) * rng.uniform(0.1, 0.3)
    taps[10] = 1
    u = probe(rng, 30_000)
    return Case(u, rooms.noisy(rng, rooms.played(u, taps), 35), taps[None], is_transient=True)


def noisy_room(rng: Generator) -> Case:
    """A long recording, in noise as loud as the room's sound or louder."""
    taps, u = rooms.room(rng, int(rng.integers(1000, 3000))), probe(rng, 80_000)
    y = rooms.noisy(rng, rooms.played(u, taps), rng.uniform(-15, 0))
    return Case(u, y, taps[None], is_transient=True)


def very_short(rng: Generator) -> Case:
    plant, length = process(rng, 1, 4), int(rng.integers(25, 80))
    u = binary(rng, length + 50, 2)
    return Case(u[50:], measured(rng, plant(u)[50:]), plant.taps[None])


def many_short(rng: Generator) -> Case:
    """Each record is cut from the middle of a test of its own."""
    plant, rows, count = process(rng, 1.5, 5), int(rng.integers(20, 40)), rng.integers(30, 300)
    u = rng.standard_normal((count, rows + 60))
    y = plant(u)[:, 60:]
    y += rng.normal(0, y.std() * rng.uniform(0.02, 0.2), y.shape)
    return Case(list(u[:, 60:]), list(y), plant.taps[None])


def very_long(has_echoes: bool, rng: Generator) -> Case:
    taps = echo_taps(rng, 60) if has_echoes else process(rng, 5, 100).taps[:2000]
    return heard(rng, taps, 200_000)


def sparse_readings(rng: Generator) -> Case:
    """A well that is read every two weeks, under daily rain and a yearly swing of evaporation."""
    length, before = int(rng.integers(4000, 14_000)), 1000
    days = np.arange(length + before)
    rain = rng.exponential(4, len(days)) * (rng.random(len(days)) < 0.5)
    evaporation = (1.6 + 1.4 * np.sin(2 * np.pi * days / 365.25)) * rng.uniform(0.5, 1.5, len(days))
    taps = np.outer([1, -rng.uniform(0.8, 1.5)], lag(rng.uniform(40, 200), 0.6, 0).taps)
    y = (rooms.played(rain, taps[0]) + rooms.played(evaporation, taps[1]))[before:]
    y += disturbance(rng, length, y.std() * rng.uniform(0.1, 0.3), rng.uniform(20, 80))
    y = np.where(np.arange(length) % 14 == 0, measured(rng, y), np.nan)
    return Case(np.column_stack([rain, evaporation])[before:], y, taps)


def shaker(rng: Generator) -> Case:
    """Noise through a structure with 8 to 25 light modes, which ring for much of the record."""
    taps = rooms.structure(rng, int(rng.integers(8, 26)), int(rng.integers(1000, 3000)))
    return heard(rng, taps, int(rng.integers(2500, 8000)))


def softening_hit(rng: Generator) -> Case:
    """A hit on real metal, whose modes' frequencies rise a little as they die away.

    The truth is the response to this hit, since no other would be right.
    """
    count, length, start = int(rng.integers(10, 45)), 8192, int(rng.integers(20, 200))
    frequency, time = rng.uniform(0.005, 0.35, count), np.arange(length)[:, None]
    decay = np.exp(-time * 2 * np.pi * frequency * rng.uniform(0.002, 0.01, count))
    phase = 2 * np.pi * frequency * time - rng.uniform(0, 0.5, count) * (1 - decay)
    taps = decay * np.sin(phase) @ (rng.choice([-1, 1], count) * 10 ** rng.uniform(-1, 0, count))
    force = np.pad(np.hanning(5), (start, length - start - 5))
    y = measured(rng, rooms.played(force, taps), 0.001, 0.01)
    force += rng.normal(0, 1e-4, length)
    return Case(force, y, taps[None], is_clean=False, is_transient=True)


def early_hit(rng: Generator) -> Case:
    """An analyser that is triggered by the hit, on a beam that outlasts the record."""
    count, length = int(rng.integers(3, 9)), 4096
    frequency, time = rng.uniform(0.02, 0.45, count), np.arange(30_000)[:, None]
    decay = np.exp(-time * 2 * np.pi * frequency * 10 ** rng.uniform(-3.5, -2, count))
    taps = decay * np.sin(2 * np.pi * frequency * time) @ 10 ** rng.uniform(-1, 0, count)
    force = np.pad([0.4, 1, 1, 0.2], (0, length - 4))
    y = rooms.played(force, taps)
    y = measured(rng, y + disturbance(rng, length, 0.3 * y.std(), 1000), 0.003, 0.03)
    force += rng.normal(0, 0.01, length) + rng.uniform(0.1, 0.3)
    return Case(force, y, taps[None], is_clean=False, is_transient=True)


def held_out_hit(rng: Generator) -> Case:
    """Fitted twice, as the command does."""
    return close_modes(rng)._replace(options={"holdout": True})


def long_step(settles: bool, rng: Generator) -> Case:
    """A step that is logged far faster than the plant needs, under a slow disturbance."""
    time, length = rng.uniform(300, 600) * (1 if settles else 10), 5000
    plant = lag(time, 2, int(rng.integers(1, 100)))
    u = 1.0 * (np.arange(length) >= rng.integers(300, 800))
    y = plant(u) + disturbance(rng, length, rng.uniform(0.02, 0.1), rng.uniform(100, 1000))
    return Case(u, measured(rng, y), plant(signal.unit_impulse(60_000))[None], is_clean=settles)


def coarse_sensor(rng: Generator) -> Case:
    """A step of about 30 readings of a sensor that has no noise besides its rounding."""
    plant = lag(rng.uniform(15, 40), rng.uniform(0.7, 0.9), int(rng.integers(1, 8)))
    u = 40.0 * (np.arange(600) >= rng.integers(100, 250))
    return Case(u, np.round(rng.uniform(20, 21) + plant(u)), plant.taps[None])


def one_tone(rng: Generator) -> Case:
    """It shows no response, but a result should still predict it. A mode's state could too."""
    u = np.sin(rng.uniform(0.1, 1) * np.arange(2000))
    y = measured(rng, rooms.played(u, echo_taps(rng, 20)), 1e-5, 1e-4)
    return Case(u, y, None, is_clean=False, options={"taps": 30})


def loop_in_other_noise(rng: Generator) -> Case:
    """The user says that a loop's noise is white, and it rings. A result should still predict."""
    plant, pole = process(rng, 4, 25), 0.98 * np.exp(1j * rng.uniform(0.02, 0.3))
    noise = signal.lfilter([1], np.poly([pole, pole.conj()]), rng.standard_normal(1300))
    dither = rng.standard_normal(1300) / abs(plant.gain)
    u, y = plants.in_loop(plant, np.zeros(1300), noise / noise.std(), 0.3 * dither)
    return Case(u[300:], y[300:], plant.taps[None], is_clean=False, options={"noise_order": 0})


FAULTS = [
    "input spike",
    "input spike, output spike",
    "clipping",
    "disturbance, gaps",
    "disturbance, clipping, input spike",
]
KINDS: dict[str, Callable[[Generator], Case]] = {
    **{kind: partial(ordinary, kind) for kind in plants.KINDS},
    "early step": early_step,
    "step from rest": step_from_rest,
    "quantised step": quantised_step,
    "slow tail": slow_tail,
    "trend": trend,
    "two levels": two_levels,
    "mid transient": mid_transient,
    "disturbed step": partial(disturbed, 1),
    "disturbed staircase": partial(disturbed, 4),
    "coupled steps": coupled_steps,
    "load change": load_change,
    "late input": late_input,
    **{faults: partial(with_faults, faults) for faults in FAULTS},
    "close modes": close_modes,
    "dead zone": partial(dead_zone, 50),
    "distorted": distorted,
    "noisy input": noisy_input,
    "unexcited loop": unexcited_loop,
    "unstable loop": unstable_loop,
    "room, sweep": partial(room, "sweep"),
    "room, clock drift": partial(room, "pink"),
    "short echoes": short_echoes,
    "echoes and tail": echoes_and_tail,
    "FIR filter": partial(fir_filter, False),
    "FIR filter, taps given": partial(fir_filter, True),
    "few taps given": few_taps_given,
    "small room": partial(small_room, 0.0),
    "small room, half lost": partial(small_room, 0.52),
    "faint reverberation": faint_reverberation,
    "noisy room": noisy_room,
    "very short": very_short,
    "many short": many_short,
    "very long, plant": partial(very_long, False),
    "very long, echoes": partial(very_long, True),
    "sparse readings": sparse_readings,
    "shaker": shaker,
    "softening hit": softening_hit,
    "dead zone, long": partial(dead_zone, 400),
    "early hit": early_hit,
    "held-out hit": held_out_hit,
    "long step": partial(long_step, True),
    "long step, unsettled": partial(long_step, False),
    "coarse sensor": coarse_sensor,
    "one tone, taps given": one_tone,
    "loop, wrong noise model": loop_in_other_noise,
    **misleading_kinds.KINDS,
}


def draw(kind: str, seed: int) -> Case:
    return KINDS[kind](np.random.default_rng([seed, *kind.encode()]))
