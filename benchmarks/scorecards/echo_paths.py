"""How well `track` follows long echo paths, and at what cost.

    python -m benchmarks.scorecards.echo_paths [kinds] [real] [scaling]

`kinds` uses the measured room if TAPWISE_REAL_DATA is set, and `real` needs that. speexdsp is
Debian's libspeexdsp1. It and NLMS are causal, and `track` is not. docs/echo.md has the results.
"""

import ctypes
import ctypes.util
import os
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import soundfile
from numpy.typing import NDArray as Array

import tapwise
from benchmarks.generators import echo_kinds, rooms
from benchmarks.measure import in_new_process, seconds, show
from benchmarks.scorecards import harness
from benchmarks.scorecards.track import decibels, tells_switch

SEEDS = range(300, 305)
PEER_TAPS = 2048
STEPS = (0.05, 0.2, 0.5, 1.0)
SPEEX_FRAME, SPEEX_SET_RATE = 128, 24


def score(kind: str, seed: int, size: echo_kinds.Size) -> dict[str, Any]:
    case = echo_kinds.draw(kind, seed, size)
    posterior, passed, warned, taken = harness.attempt(case.u, case.y, method=tapwise.track)
    truth = case.truth(posterior.times, posterior.lags)
    is_held = np.abs(posterior.mean - truth) < harness.BAND_Z * posterior.std
    largest = np.argsort(-np.mean(truth**2, axis=0))[:10]
    whole = slice(posterior.lags[-1], -size.taps)  # where all the input is known
    return {
        "kind": kind,
        "passed": 100 * passed,
        "warned": 100 * warned,
        "verdict": 100 * ((posterior.log_bayes_factor < 0) == case.is_static),
        "switch told": 100 * tells_switch(posterior, case.switch),
        "held": 100 * is_held.mean(),
        "largest held": 100 * is_held[:, largest].mean(),
        "error": decibels(posterior.mean - truth, truth),
        "echo removed": -decibels((posterior.predict(case.u).mean - case.echo)[whole], case.echo),
        "seconds": taken,
    }


def kinds(data: Path | None) -> None:
    size = echo_kinds.Size(room=data and echo_kinds.measured_room(data))
    with ProcessPoolExecutor() as pool:
        jobs = [pool.submit(score, kind, seed, size) for kind in echo_kinds.KINDS for seed in SEEDS]
        groups = pd.DataFrame(job.result() for job in jobs).groupby("kind", sort=False)
    ranges = groups.held.agg(["min", "max"]).add_prefix("held, ")
    show("Simulated rooms", pd.concat([groups.mean(), ranges], axis=1).round(1).reset_index())


def real_pair(data: Path, name: str) -> tuple[Array, Array, Array, Array]:
    """What was played and recorded, the echo alone, and the samples to hide."""
    u, y = (soundfile.read(data / f"audio/{name}_{side}.wav")[0] for side in ("played", "recorded"))
    y, talker = y[: len(u)], data / f"audio/{name}_talker.wav"
    echo = y - soundfile.read(talker)[0] if talker.exists() else y
    return u, y, echo, np.arange(len(y)) % 5120 // 512 == 5


def nlms(u: Array, y: Array, hidden: Array, step: float) -> Array:
    """The echo that it predicts for each sample. It does not learn from the `hidden` ones."""
    history, taps, predicted = np.pad(u, (PEER_TAPS - 1, 0)), np.zeros(PEER_TAPS), 0 * y
    floor = 0.01 * PEER_TAPS * u.var()
    for n in range(len(y)):
        row = history[n : n + PEER_TAPS]
        predicted[n] = row @ taps
        taps += step * (not hidden[n]) * (y[n] - predicted[n]) / (row @ row + floor) * row
    return predicted


def speex(u: Array, y: Array, path: str) -> Array:
    """What speexdsp's canceller leaves of `y`; and the same if nothing is played.

    It filters the recording first, so the second is the one to compare with.
    """
    library = ctypes.CDLL(path)
    library.speex_echo_state_init.restype = ctypes.c_void_p
    state = ctypes.c_void_p(library.speex_echo_state_init(SPEEX_FRAME, PEER_TAPS))
    library.speex_echo_ctl(state, SPEEX_SET_RATE, ctypes.byref(ctypes.c_int(echo_kinds.RATE)))
    silent = ctypes.c_void_p(library.speex_echo_state_init(SPEEX_FRAME, PEER_TAPS))
    library.speex_echo_ctl(silent, SPEEX_SET_RATE, ctypes.byref(ctypes.c_int(echo_kinds.RATE)))
    played, recorded = (
        (np.pad(x, (0, -len(x) % SPEEX_FRAME)) * 32767).astype(np.int16).reshape(-1, SPEEX_FRAME)
        for x in (u, y)
    )
    left = np.zeros((2, *recorded.shape), np.int16)
    for canceller, source, out in zip((state, silent), (played, 0 * played), left, strict=True):
        for frames in zip(recorded, source, out, strict=True):
            library.speex_echo_cancellation(canceller, *(frame.ctypes for frame in frames))
        library.speex_echo_state_destroy(canceller)
    return left.reshape(2, -1)[:, : len(y)] / 32767


def real(data: Path) -> None:
    rows, library = [], ctypes.util.find_library("speexdsp")
    for name in ("speech", "path_change"):
        u, y, echo, hidden = real_pair(data, name)
        posterior, _, _, taken = harness.attempt(
            u, np.where(hidden, np.nan, y), method=tapwise.track
        )
        results = {"track": (echo, posterior.predict(u).mean, taken)}
        start, trials = time.process_time(), [nlms(u, y, hidden, step) for step in STEPS]
        best = min(trials, key=lambda predicted: np.sum((echo - predicted)[hidden] ** 2))
        results["NLMS, best step"] = echo, best, (time.process_time() - start) / len(STEPS)
        if library:
            start, (left, filtered) = time.process_time(), speex(u, y, library)
            taken = (time.process_time() - start) / 2
            results["speexdsp"] = speex(u, echo, library)[1], filtered - left, taken
        for method, (truth, predicted, taken) in results.items():
            explained = rooms.decibels_explained(truth[hidden], predicted[hidden])
            share = taken * echo_kinds.RATE / len(u)
            rows.append(
                {"record": name, "method": method, "dB": explained, "of its duration": share}
            )
    show("Real records", rows)


def _timed(path: Path) -> float:
    with np.load(path) as stored:
        return seconds(tapwise.track, stored["u"], stored["y"], 4096)


def scaling(data: Path | None) -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for minutes in (1, 3, 10):
            size, path = (
                echo_kinds.Size(60 * minutes * echo_kinds.RATE, 4096),
                Path(folder, "a.npz"),
            )
            case = echo_kinds.draw("eased morph, speech", SEEDS[0], size)
            np.savez(path, u=case.u, y=case.y)
            taken, memory = in_new_process(_timed, path)
            rows.append(
                {"minutes": minutes, "seconds": taken, "a minute": taken / minutes, "MB": memory}
            )
    show("4,096 taps at 16 kHz", rows)


if __name__ == "__main__":
    folder = os.environ.get("TAPWISE_REAL_DATA")
    every = ["kinds", "scaling", "real"] if folder else ["kinds", "scaling"]
    for part in sys.argv[1:] or every:
        {"kinds": kinds, "real": real, "scaling": scaling}[part](folder and Path(folder))
