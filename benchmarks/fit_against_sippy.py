"""Error and coverage of `tapwise.fit` on each kind of test, beside SIPPY's N4SID and output error.

SIPPY is told the true dead time and the operating point, and for each system its order is the one
whose taps come closest to the truth. Its models are kept, since they take a quarter of an hour.
"""

import hashlib
import pickle
import warnings
from typing import Any

import numpy as np
from measure import show
from peers import peer_folder, run_peer
from plants import KINDS, TRUE_TAPS, Test, draw
from scipy import signal
from systems import taps_that_matter

import tapwise
from tapwise.core.arrays import Array
from tapwise.core.quantities import coverage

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
    mean, std = (np.pad(own, (0, TRUE_TAPS))[:TRUE_TAPS] for own in (posterior.mean, posterior.std))
    matter, gain = taps_that_matter(true), posterior.gain
    return {
        "error": tap_error(mean, test),
        "taps": coverage(mean[matter], std[matter], true[matter], 0.95),
        "gain": np.isfinite(gain.std) and coverage(gain.mean, gain.std, test.plant.gain, 0.95),
        "failed": not posterior.to_dataset().passed_checks.item(),
    }


def centred(kind: str, test: Test) -> tuple[Array, Array]:
    """About the mean; or, for a test from a steady state, about that state and with more of it."""
    if kind in ("random input", "closed loop"):
        return test.u - test.u.mean(), test.y - test.y.mean()
    u = test.u - test.u[0]
    y = test.y - np.mean(test.y - test.plant(u))
    return np.pad(u, (STEADY_ROWS, 0)), np.pad(y, (STEADY_ROWS, 0))


def peer_errors(kind: str, tests: list[Test]) -> dict[str, Array]:
    request = pickle.dumps([(*centred(kind, test), [test.plant.delay]) for test in tests])
    answer = peer_folder("sippy") / f"{hashlib.sha256(request).hexdigest()[:16]}.pickle"
    if not answer.exists():
        answer.parent.mkdir(parents=True, exist_ok=True)
        answer.with_suffix(".request").write_bytes(request)
        run_peer("sippy", PEER_PINS, answer.with_suffix(".request"), answer)
    errors = {name: np.full(len(tests), np.inf) for name in METHODS.values()}
    for index, models in enumerate(pickle.loads(answer.read_bytes())):
        for method, _, _, b, a in models:
            error = tap_error(signal.lfilter(b, a, signal.unit_impulse(TRUE_TAPS)), tests[index])
            errors[METHODS[method]][index] = min(errors[METHODS[method]][index], error)
    return errors


def compare() -> None:
    rows, pooled = [], []
    for kind in KINDS:
        tests = [draw(kind, seed) for seed in range(SYSTEMS)]
        results = list(map(ours, tests))
        errors = peer_errors(kind, tests[:SYSTEMS_FOR_THE_PEER])
        errors["tapwise"] = np.array([own["error"] for own in results[:SYSTEMS_FOR_THE_PEER]])
        pooled.append(errors)
        shares = {key: np.mean([own[key] for own in results]) for key in ("gain", "taps", "failed")}
        rows.append({"test": kind, **medians(errors), **shares})
    everything = {name: np.concatenate([own[name] for own in pooled]) for name in pooled[0]}
    title = "Median tap error; the share of 95% bands that hold, and of fits that fail a check"
    show(title, [*rows, {"test": "all", **medians(everything)}])


def medians(errors: dict[str, Array]) -> dict[str, float]:
    found = {name: float(np.median(own)) for name, own in errors.items()}
    return found | {"ratio": found["tapwise"] / min(found[name] for name in METHODS.values())}


if __name__ == "__main__":
    warnings.simplefilter("ignore", tapwise.TapwiseWarning)
    compare()
