"""Long responses: cost and error beside FFT deconvolution, and drift where there is none.

TAPWISE_REAL_DATA names the folder of real records. Arguments choose among `STUDIES`.
"""

import itertools
import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import soundfile
from scipy import io

import tapwise
from benchmarks.generators import plants, rooms
from benchmarks.generators.channels import KINDS, channel_record
from benchmarks.generators.systems import random_record
from benchmarks.measure import in_new_process, seconds, show
from tapwise.cli.app import app
from tapwise.core.align.alignment import align
from tapwise.core.numerics.arrays import Array
from tapwise.core.options import Options
from tapwise.core.records.signals import Paired, paired_records
from tapwise.core.results.quantities import coverage, fit_percent

DATA = Path(os.environ["TAPWISE_REAL_DATA"])
SWEEP = [DATA / f"audio/sweep_{side}.wav" for side in ("played", "recorded")]
REPEATS, SEEDS = 7, 5
PLAIN_SCRIPT = """
import sys, soundfile
from scipy import fft
(u, rate), (y, _) = map(soundfile.read, sys.argv[1:])
size = fft.next_fast_len(2 * len(y), real=True)
spectrum = fft.rfft(u, size)
power = abs(spectrum) ** 2
h = fft.irfft(fft.rfft(y, size) * spectrum.conj() / (power + 1e-6 * power.mean()))
soundfile.write("plain.wav", h[: len(y)], rate, "FLOAT")
"""


def audio(name: str) -> tuple[Array, Array]:
    u, y = (soundfile.read(DATA / f"audio/{name}_{side}.wav")[0] for side in ("played", "recorded"))
    return u, y


def time_sweep() -> float:
    return seconds(app, ["fit", *map(str, SWEEP)], standalone_mode=False)


def sweep_cost() -> None:
    """Each time is the least of `REPEATS`, taken in turn with its plain counterpart."""
    u, y = audio("sweep")
    command = [sys.executable, "-m", "tapwise", "fit", *SWEEP, "-o", "room.wav"]
    plain = [sys.executable, "-c", PLAIN_SCRIPT, *SWEEP]
    with tempfile.TemporaryDirectory() as folder:

        def run(arguments: list[object]) -> float:
            return seconds(subprocess.run, arguments, cwd=folder, check=True, capture_output=True)

        pairs = {
            "function": lambda: (seconds(tapwise.fit, u, y), seconds(rooms.deconvolved, u, y)),
            "command": lambda: (run(command), run(plain)),
        }
        times = {key: np.min([timed() for _ in range(REPEATS)], 0) for key, timed in pairs.items()}
    posterior = tapwise.fit(u, y)
    explained = rooms.decibels_explained(
        y, posterior.predict(np.pad(u, (0, len(y)))).mean[: len(y)]
    )
    show(
        f"Real sweep: delay {posterior.delay:g}, {len(posterior.lags)} taps, {explained:.2f} dB "
        f"explained, peak memory {in_new_process(time_sweep)[1]:.0f} MB",
        [
            {"as a": key, "s": ours, "deconvolution": theirs, "ratio": ours / theirs}
            for key, (ours, theirs) in times.items()
        ],
    )


def measured_room() -> None:
    h = io.loadmat(DATA / "audio/room_response.mat", simplify_cells=True)["data"]["ir"][:, 0]
    rows = []
    for kind, decibels in itertools.product(("white", "pink", "sweep"), (0, 20)):
        gains, covered = np.transpose([room_trial(h, kind, decibels, k) for k in range(SEEDS)])
        rows.append(
            {"input": kind, "signal to noise": decibels, "dB gained": gains.mean()}
            | {"least": gains.min(), "coverage": covered.mean()}
            | {"lowest": covered.min(), "highest": covered.max()}
        )
    show("A measured room as the truth, against the best deconvolution", rows)


def room_trial(h: Array, kind: str, decibels: float, seed: int) -> tuple[float, float]:
    rng = np.random.default_rng(seed)
    u = rooms.probe(kind, rng, 5 * len(h), len(h))
    y = rooms.noisy(rng, rooms.played(u, h), decibels)
    posterior = tapwise.fit(u, y)
    error = rooms.squared_error(h, posterior.lags, posterior.mean)
    decay = posterior.lags >= np.abs(h).argmax()
    truth = rooms.at_lags(h, posterior.lags)
    return (
        10 * np.log10(rooms.best_deconvolution_error(u, y, h) / error),
        coverage(posterior.mean[decay], posterior.std[decay], truth[decay], 0.95),
    )


def speech_and_hammer() -> None:
    u, y = audio("speech")
    hidden = np.arange(len(y)) % 5120 // 512 == 5
    posterior = tapwise.fit(u, np.where(hidden, np.nan, y))
    scored = np.flatnonzero(hidden[: len(u)])
    explained = rooms.decibels_explained(y[scored], posterior.predict(u).mean[scored])
    drift = float(posterior.to_dataset().drift_ppm)
    show("Real speech", [{"delay": posterior.delay, "ppm": drift, "hidden dB": explained}])

    first, second = (np.load(DATA / f"sysid/hammer_{hit}.npy")[1:] for hit in (1, 2))
    fit = fit_percent(second[1], tapwise.fit(*first).predict(second[0]).mean)
    show("Hammer hit 1 simulating hit 2", [{"fit, %": fit, "s": seconds(tapwise.fit, *first)}])


def time_room(taps: int) -> float:
    rng = np.random.default_rng(0)
    u = rng.standard_normal(5 * taps)
    y = rooms.noisy(rng, rooms.played(u, rooms.room(rng, taps)), 30)
    return min(seconds(tapwise.fit, u, y, taps) for _ in range(3))


def scaling() -> None:
    sizes = (5_000, 50_000, 500_000)
    times, peaks = np.transpose([in_new_process(time_room, taps) for taps in sizes])
    ratios = np.append(np.nan, times[1:] / times[:-1])
    show("Five samples a tap", {"taps": sizes, "s": times, "ratio": ratios, "MB": peaks})


def false_alarms() -> None:
    groups = {
        "random systems": [
            random_record(k, coloured)[:2] for k in range(200) for coloured in (False, True)
        ],
        "plants": [plants.draw(kind, k)[:2] for kind in plants.KINDS for k in range(100)],
        "changing channels": [
            channel_record(kind, 4000, 8, k)[:2] for kind in KINDS for k in range(25)
        ],
        "real control records": control_records(),
    }
    rows = []
    for name, records in groups.items():
        found = [align(Paired(*paired_records(*record)), Options(), None) for record in records]
        drifts, moves = np.sum(
            [(bool(alignment.drift.rate), alignment.was_moved) for alignment in found], axis=0
        )
        rows.append({"records": name, "count": len(found), "drifts": drifts, "lags moved": moves})
    show("One clock, and no bulk delay", rows)


def control_records() -> list[tuple[Array, Array]]:
    folder = DATA / "sysid"
    with (folder / "gas-furnace.csv").open() as file:
        tables = [np.loadtxt(file, delimiter=",", skiprows=1)]
    tables += [np.loadtxt(folder / name) for name in ("dryer.dat", "CD_player_arm.dat")]
    tables.append(np.loadtxt(folder / "tclab_step.csv", delimiter=",")[:, 1:])
    tables += [np.load(folder / f"hammer_{hit}.npy")[1:].T for hit in (1, 2)]
    return [tuple(np.split(table, 2, axis=1)) for table in tables]


STUDIES = {
    study.__name__: study
    for study in (sweep_cost, measured_room, speech_and_hammer, scaling, false_alarms)
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for study in sys.argv[1:] or STUDIES:
        STUDIES[study]()
