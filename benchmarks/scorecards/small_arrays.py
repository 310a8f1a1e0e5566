"""Whether the bands of `dispersion` hold, in uneven noise, on uneven ground and with faults.

Usage: python -m benchmarks.scorecards.small_arrays [RUNS [FIRST_SEED]]
"""

import itertools
import sys
import warnings
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import tapwise
from benchmarks.generators.noise_field import (
    BAND,
    FAULTS,
    LAYOUTS,
    NOISES,
    faulty_record,
    random_site,
    record,
    with_patch,
)
from benchmarks.measure import show
from tapwise.core.findings import findings_of
from tapwise.core.numerics.arrays import Array

# The finding that names each fault.
CODES = {
    "polarity": "station-reversed",
    "clock": "station-clock-offset",
    "sensor": "station-sensor-differs",
    "shared noise": "shared-noise",
    "tone": "tones-masked",
    "second mode": "not-one-mode",
    "clock 50 ms": "station-clock-offset",
}
ACCUSATIONS = [*(CODES[fault] for fault in FAULTS[:3]), "station-unused", "station-incoherent"]


def scores(result: xr.Dataset, truth: Array) -> pd.DataFrame:
    """A row for each frequency."""
    lower, velocity, upper = (result[f"velocity{end}"].values for end in ("_lower", "", "_upper"))
    return pd.DataFrame(
        {
            "resolved": result.resolved.values,
            "held": (lower <= truth) & (truth <= upper),
            "error": np.abs(velocity / truth - 1),
            "half-width": (upper - lower) / 2 / velocity,
            "codes": " ".join(finding.code for finding in findings_of(result)),
        }
    )


def pooled(runs: Sequence[pd.DataFrame]) -> dict[str, float]:
    """In percent. All but the first are over the resolved frequencies of all runs."""
    table = pd.concat(runs)
    resolved = table[table.resolved]
    return {
        "resolved": 100 * table.resolved.mean(),
        "held": 100 * resolved.held.mean(),
        "median error": 100 * resolved.error.median(),
        "median half-width": 100 * resolved["half-width"].median(),
    }


def run(
    layout: str, noise: str, seed: int, fault: str | None = None, has_patch: bool = False
) -> pd.DataFrame:
    site = random_site(layout, noise, seed)
    site = with_patch(site, seed) if has_patch else site
    stream = faulty_record(site, fault, seed) if fault else record(site, seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tapwise.TapwiseWarning)
        result = tapwise.dispersion(stream, site.positions, band=BAND)
    return scores(result, site.path_velocity(result.frequency.values))


def runs_saying(runs: Sequence[pd.DataFrame], *codes: str) -> int:
    """How many runs have a finding with one of the `codes`."""
    return sum(not set(codes).isdisjoint(run.codes.iloc[0].split()) for run in runs)


def main(count: int = 20, first: int = 0) -> None:
    seeds = range(first, first + count)
    with ProcessPoolExecutor() as pool:

        def each(jobs: list[tuple[Any, ...]]) -> list[pd.DataFrame]:
            return list(pool.map(run, *zip(*jobs, strict=True)))

        for has_patch, ground in enumerate(("Uniform ground", "A slow or fast patch")):
            rows = []
            for layout, noise in itertools.product(LAYOUTS, NOISES):
                runs = each([(layout, noise, seed, None, has_patch) for seed in seeds])
                rows.append({"layout": layout, "noise": noise, **pooled(runs)})
                rows[-1]["station accused"] = runs_saying(runs, *ACCUSATIONS)
                rows[-1]["any fault named"] = runs_saying(runs, *ACCUSATIONS, *CODES.values())
            show(f"{ground}, sound stations, {count} runs each, in percent", rows)
        rows = []
        for fault, (name, layouts) in itertools.product(
            FAULTS, {"2": LAYOUTS[:1], "3 or more": LAYOUTS[1:]}.items()
        ):
            cells = itertools.cycle(itertools.product(layouts, NOISES))
            runs = each([(*cell, seed, fault) for cell, seed in zip(cells, seeds, strict=False)])
            rows.append(
                {
                    "fault": fault,
                    "stations": name,
                    **pooled(runs),
                    "named": runs_saying(runs, CODES[fault]),
                }
            )
        show(f"One fault, {count} runs each over the layouts and noises", rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
