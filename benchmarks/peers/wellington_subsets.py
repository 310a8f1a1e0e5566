"""Every pair and triple of the Wellington array against its published curve, and seislib's pairs.

TAPWISE_REAL_DATA names the data's folder.
"""

import itertools
import os
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path

import numpy as np
import obspy
import pandas as pd

import tapwise
from benchmarks.measure import show
from benchmarks.peers.environment import run_peer
from benchmarks.scorecards.small_arrays import CODES, pooled, runs_saying, scores
from tapwise.core.numerics.arrays import Array

FOLDER = Path(os.environ["TAPWISE_REAL_DATA"]) / "wellington"
COMPARED, BANDS = (3, 10), ((3, 10), (2, 15))


@cache
def verticals() -> obspy.Stream:
    return obspy.read(FOLDER / "*.miniseed").select(component="Z").sort()


def published(frequency: Array) -> Array:
    return 1 / np.interp(frequency, *np.loadtxt(FOLDER / "reference_rayleigh.txt").T[:2])


def run(names: tuple[str, ...], band: tuple[float, float]) -> pd.DataFrame:
    stream = obspy.Stream([trace for trace in verticals() if trace.stats.station in names])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tapwise.TapwiseWarning)
        result = tapwise.dispersion(stream, FOLDER / "coordinates.txt", band=band)
    result = result.sel(frequency=slice(*COMPARED))
    return scores(result, published(result.frequency.values))


def seislib_pairs() -> dict[str, pd.DataFrame]:
    """A frequency counts as resolved where a curve was picked."""
    frequency, tables = np.geomspace(*COMPARED, 100), {}
    with tempfile.TemporaryDirectory() as folder:
        run_peer("seislib", ["seislib==1.2.1"], FOLDER, Path(folder) / "curves.npz")
        for pair, curve in np.load(Path(folder) / "curves.npz").items():
            velocity = np.interp(frequency, *curve.T, left=np.nan, right=np.nan)
            tables[pair] = pd.DataFrame({"error": np.abs(velocity / published(frequency) - 1)})
    return tables


def main() -> None:
    names, rows, ours = [trace.stats.station for trace in verticals()], [], {}
    with ProcessPoolExecutor() as pool:
        for size, band in itertools.product((2, 3), BANDS):
            subsets = list(itertools.combinations(names, size))
            runs = list(pool.map(run, subsets, [band] * len(subsets)))
            ours[band] = ours.get(band) or dict(zip(map(" ".join, subsets), runs, strict=True))
            faults = runs_saying(runs, *(CODES[kind] for kind in ("polarity", "clock", "sensor")))
            rows.append({"stations": size, "band": band, "runs": len(runs), **pooled(runs)})
            rows[-1] |= {
                "naming a fault": faults,
                "a second mode": runs_saying(runs, "not-one-mode"),
            }
    show("From 3 to 10 Hz, in percent", rows)
    theirs = seislib_pairs()
    errors = pd.concat(theirs.values()).error
    row = {"pairs picked": len(theirs), "resolved": errors.count() / len(ours[BANDS[0]])}
    row["median error"] = 100 * errors.median()
    for band in BANDS:
        row[f"ours on these, {band}"] = pooled([ours[band][pair] for pair in theirs])[
            "median error"
        ]
    show("seislib, with the published curve as its reference", [row])


if __name__ == "__main__":
    main()
