"""Error and coverage of `tapwise.fit` on each kind of test, beside SIPPY's N4SID and output error.

SIPPY needs a dead time. It is run with the one that tapwise estimated, and again told the true one.
It is always told the operating point, and for each system its order is the one whose taps come
closest to the truth. Its models are kept, since they take some twenty minutes.
"""

import hashlib
import pickle
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import signal

import tapwise
from benchmarks.generators.plants import KINDS, TRUE_TAPS, Test, draw
from benchmarks.generators.systems import taps_that_matter
from benchmarks.measure import show
from benchmarks.peers.environment import peer_folder, run_peer
from tapwise.core.numerics.arrays import Array
from tapwise.core.results.quantities import coverage

SYSTEMS, SYSTEMS_FOR_THE_PEER = 100, 40
PEER_PINS = ["sippy_unipi==1.0.1", "casadi==3.8.2", "control==0.10.2"]
METHODS = {"n4sid": "N4SID", "output_error": "output error"}
STEADY_ROWS = 40


def tap_error(taps: Array, test: Test) -> float:
    true = test.plant.taps
    with np.errstate(all="ignore"):
        error = np.linalg.norm(np.pad(taps, (0, TRUE_TAPS))[:TRUE_TAPS] - true)
    return float(np.nan_to_num(error / np.linalg.norm(true), nan=np.inf))


def ours(test: Test) -> dict[str, Any]:
    posterior, true = tapwise.fit(test.u, test.y), test.plant.taps
    mean, std = (
        np.pad(moment, (0, TRUE_TAPS))[:TRUE_TAPS] for moment in (posterior.mean, posterior.std)
    )
    matter, gain = taps_that_matter(true), posterior.gain
    return {
        "error": tap_error(mean, test),
        "true": test.plant.delay,
        "estimated": max(int(np.nan_to_num(posterior.delay)), 1),
        "taps": coverage(mean[matter], std[matter], true[matter], 0.95),
        "gain": np.isfinite(gain.std) * coverage(gain.mean, gain.std, test.plant.gain, 0.95),
        "failed": not posterior.to_dataset().passed_checks.item(),
    }


def centred(kind: str, test: Test) -> tuple[Array, Array]:
    """About the mean; or, for a test from a steady state, about that state and with more of it."""
    if kind in ("random input", "closed loop"):
        return test.u - test.u.mean(), test.y - test.y.mean()
    u = test.u - test.u[0]
    y = test.y - np.mean(test.y - test.plant(u))
    return np.pad(u, (STEADY_ROWS, 0)), np.pad(y, (STEADY_ROWS, 0))


def peer_errors(kind: str, tests: list[Test], delays: list[int]) -> dict[str, Array]:
    folder, records = peer_folder("sippy"), {}
    for test, delay in zip(tests, delays, strict=True):
        u, y = centred(kind, test)
        digest = hashlib.sha256(u.tobytes() + y.tobytes()).hexdigest()[:16]
        records[folder / f"{digest}-{delay}.pickle"] = (u, y, [delay])
    if missing := [path for path in records if not path.exists()]:
        with tempfile.TemporaryDirectory() as scratch:
            request, answer = Path(scratch, "request"), Path(scratch, "answer")
            request.write_bytes(pickle.dumps([records[path] for path in missing]))
            run_peer("sippy", PEER_PINS, request, answer)
            for path, models in zip(missing, pickle.loads(answer.read_bytes()), strict=True):
                path.write_bytes(pickle.dumps(models))
    errors = {name: np.full(len(tests), np.inf) for name in METHODS.values()}
    for index, path in enumerate(records):
        for method, _, _, b, a in pickle.loads(path.read_bytes()):
            error = tap_error(signal.lfilter(b, a, signal.unit_impulse(TRUE_TAPS)), tests[index])
            errors[METHODS[method]][index] = min(errors[METHODS[method]][index], error)
    return errors


def compare() -> None:
    tests = {kind: [draw(kind, seed) for seed in range(SYSTEMS)] for kind in KINDS}
    results = {kind: pd.DataFrame(map(ours, trials)) for kind, trials in tests.items()}
    shares = {kind: table[["gain", "taps", "failed"]].mean() for kind, table in results.items()}
    title = "The share of 95% bands that hold, and of fits that fail a check"
    show(title, pd.DataFrame(shares).T.reset_index(names="test"))
    for dead_time in ("true", "estimated"):
        errors = {}
        for kind in KINDS:
            shared = results[kind][:SYSTEMS_FOR_THE_PEER]
            peer = peer_errors(kind, tests[kind][: len(shared)], shared[dead_time].tolist())
            errors[kind] = pd.DataFrame(peer | {"tapwise": shared.error})
        errors["all"] = pd.concat(errors.values())
        medians = pd.DataFrame({kind: table.median() for kind, table in errors.items()}).T
        medians["ratio"] = medians.tapwise / medians[list(METHODS.values())].min(axis=1)
        show(
            f"Median tap error, SIPPY given the {dead_time} dead time",
            medians.reset_index(names="test"),
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", tapwise.TapwiseWarning)
    compare()
