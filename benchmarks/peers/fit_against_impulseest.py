"""Error, coverage and speed of `tapwise.fit` beside PyPI's impulseest, on random stable systems.

Usage: python -m benchmarks.peers.fit_against_impulseest [white] [coloured]
"""

import sys
import tempfile
import warnings

import numpy as np

import tapwise
from benchmarks.generators.systems import TAPS, random_record, taps_that_matter
from benchmarks.measure import seconds, show
from benchmarks.peers.environment import run_peer
from tapwise.core.numerics.arrays import Array
from tapwise.core.results.quantities import coverage

SYSTEMS = 200
PEER_PINS = ["impulseest==1.0", "numpy==1.26.4", "scipy==1.17.1"]
KERNELS = ("TC", "DC", "DI")


def peer_results(u: Array, y: Array) -> dict[str, Array]:
    with tempfile.TemporaryDirectory() as folder:
        files = [f"{folder}/records.npz", f"{folder}/results.npz"]
        np.savez(files[0], u=u, y=y, taps=TAPS)
        run_peer("impulseest", PEER_PINS, *files, *KERNELS)
        return dict(np.load(files[1]))


def compare(count: int, coloured: bool) -> None:
    u, y, h = map(
        np.array, zip(*(random_record(seed, coloured) for seed in range(count)), strict=True)
    )
    fits, peer = (
        [tapwise.fit(*record, taps=TAPS) for record in zip(u, y, strict=True)],
        peer_results(u, y),
    )
    errors = {
        f"impulseest {kernel}": np.linalg.norm(peer[kernel] - h, axis=1) for kernel in KERNELS
    }
    errors["impulseest, best for each system"] = np.fmin.reduce(list(errors.values()))
    errors["tapwise"] = np.linalg.norm([fit.mean for fit in fits] - h, axis=1)
    title = f"{count} systems in {'coloured' if coloured else 'white'} noise: |error| / |h|"
    show(
        title,
        [
            {"estimator": k, "mean": np.nanmean(e), "median": np.nanmedian(e)}
            for k, e in errors.items()
        ],
    )
    covered = [
        coverage(posterior.mean[matter], posterior.std[matter], true[matter], 0.95)
        for posterior, true, matter in zip(fits, h, map(taps_that_matter, h), strict=True)
    ]
    print(f"95% bands cover {np.mean(covered):.1%} of the taps that matter")
    print(f"{np.mean([bool(fit.to_dataset().warnings) for fit in fits]):.1%} of the fits warn")

    rows = []
    for kernel in ("TC", "DC"):
        ours = sum(
            seconds(tapwise.fit, *pair, taps=TAPS, prior=kernel.lower())
            for pair in zip(u, y, strict=True)
        )
        theirs = float(peer[f"{kernel} seconds"])
        rows.append(
            {
                "kernel": kernel,
                "impulseest": theirs / count,
                "tapwise": ours / count,
                "ratio": theirs / ours,
            }
        )
    show("Seconds per fit", rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", tapwise.TapwiseWarning)
    for noise in sys.argv[1:] or ("white", "coloured"):
        compare(SYSTEMS, {"white": False, "coloured": True}[noise])
