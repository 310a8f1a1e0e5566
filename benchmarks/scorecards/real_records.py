"""The figures that the docs give for real records. TAPWISE_REAL_DATA names their folder."""

import os
import time
import warnings
from pathlib import Path

import numpy as np
import obspy

import tapwise
from benchmarks.measure import show
from tapwise.core.results.quantities import fit_percent

DATA = Path(os.environ["TAPWISE_REAL_DATA"])


def system_identification() -> None:
    rows = []
    for name, inputs, taps in (
        ("dryer.dat", 1, None),
        ("dryer.dat", 1, 50),
        ("CD_player_arm.dat", 2, None),
    ):
        u, y = np.split(np.loadtxt(DATA / "sysid" / name), [inputs], axis=1)
        half = len(u) // 2
        posterior = tapwise.fit(u[:half], y[:half], taps=taps)
        simulations = {
            "fit, %": posterior.predict(u).mean[half:],
            "without earlier input": posterior.predict(u[half:]).mean,
        }
        scores = {
            key: fit_percent(y[half:], simulated).round(2) for key, simulated in simulations.items()
        }
        rows.append({"record": name, "taps": taps, "delay": posterior.delay.ravel(), **scores})
    show("Trained on the first half, scored on the second", rows)
    heater = tapwise.fit(*np.loadtxt(DATA / "sysid/tclab_step.csv", delimiter=",")[:, 1:].T)
    title = f"Heater step: gain {heater.gain.mean:.3f} ± {1.96 * heater.gain.std:.3f}"
    show(title, heater.modes().to_pandas())
    with (DATA / "sysid/gas-furnace.csv").open() as file:
        posterior = tapwise.fit(*np.loadtxt(file, delimiter=",", skiprows=1).T)
    columns = {
        "lag": range(3, 7),
        "mean": posterior.mean[3:7],
        "95% half-width": 1.96 * posterior.std[3:7],
    }
    show(
        f"Gas furnace, delay {posterior.delay:g}",
        columns | {"Box-Jenkins": [-0.53, -0.67, -0.89, -0.51]},
    )


def wellington() -> None:
    table = np.loadtxt(DATA / "wellington/reference_rayleigh.txt")
    frequency, slowness, spread = table[(table[:, 0] >= 3) & (table[:, 0] <= 10)].T
    stream, rows = obspy.read(DATA / "wellington/*.miniseed"), []
    for band in ((3, 10), (2, 15), (1, 20)):
        start = time.perf_counter()
        result = tapwise.dispersion(stream, DATA / "wellington/coordinates.txt", band=band)
        took = time.perf_counter() - start
        curve = result.filter_by_attrs(units="m/s").interp(frequency=frequency)
        for name in ("mir", "ccf"):
            velocity, lower, upper = (
                curve[f"velocity{part}_{name}"].values * slowness
                for part in ("", "_lower", "_upper")
            )
            overlaps = (lower <= spread) & (upper >= 1 / spread)
            rows.append(
                {
                    "band": band,
                    "estimator": name,
                    "median error, %": 100 * np.median(np.abs(velocity - 1)),
                    "median half-width, %": 50 * np.median((upper - lower) / velocity),
                    "overlaps spread": f"{overlaps.sum()} of {len(spread)}",
                    "holds reference": np.sum((lower <= 1) & (upper >= 1)),
                    "seconds": took,
                }
            )
    show("Wellington against the published curve, 3 to 10 Hz", rows)


def swiss() -> None:
    stream, rows = obspy.read(DATA / "swiss/*.LHZ.*"), []
    guide = np.loadtxt(DATA / "swiss/Average_phase_velocity_rayleigh").T
    for band in ((0.02, 0.25), (0.05, 0.2)):
        result = tapwise.dispersion(stream, band=band)
        gap = 100 * abs(result.velocity / (1000 * np.interp(result.frequency, *guide)) - 1).where(
            result.resolved
        )
        resolved = result.frequency.where(result.resolved)
        rows.append(
            {
                "band": band,
                "resolved from": float(resolved.min()),
                "to": float(resolved.max()),
                "median gap, %": float(gap.median()),
                "largest": float(gap.max()),
                "flags": np.unique(result["flags"]),
            }
        )
    show("Swiss pair against the regional guide", rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    system_identification()
    wellington()
    swiss()
