"""The real records that `fit` is scored on, each as (u, y) with u of shape (time, input).

docs/development.md says whose they are. Of several outputs, the first is taken.
"""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import soundfile
from numpy.typing import NDArray as Array
from scipy import io

Record = tuple[Array, Array]


def columns(table: Array, inputs: slice, output: int) -> Record:
    return table[:, inputs].astype(float), table[:, output].astype(float)


def daisy(name: str, inputs: slice, output: int) -> Callable[[Path], Record]:
    return lambda data: columns(io.loadmat(data / f"plants/{name}.mat")[name], inputs, output)


def text(path: str, inputs: slice, output: int, **layout: object) -> Callable[[Path], Record]:
    return lambda data: columns(pd.read_csv(data / path, **layout).values, inputs, output)


def matlab(path: str, u: str, y: str) -> Callable[[Path], Record]:
    def read(data: Path) -> Record:
        variables = io.loadmat(data / path)
        return columns(np.column_stack([variables[u], variables[y]]), slice(1), 1)

    return read


def groundwater(data: Path) -> Record:
    """Weekly means. The head was read every two weeks, so half of them are gaps."""
    paths = [data / f"plants/{name}_nb1.csv" for name in ("rain", "evap", "head")]
    weekly = [
        pd.read_csv(path, index_col=0, parse_dates=True).resample("W").mean() for path in paths
    ]
    table = pd.concat(weekly, axis=1, sort=True).loc[weekly[2].index]
    return columns(table.values, slice(2), 2)


def two_hammer_files(data: Path) -> Record:
    return columns(
        np.hstack([np.load(data / f"sysid/hammer_{k}.npy") for k in (1, 2)]).T, slice(1, 2), 2
    )


def two_hits(data: Path) -> Record:
    lines = (data / "sysid/two_hits.lvm").read_text("latin-1").splitlines()
    rows = [line.split() for line in lines if line[:1] == "\t" and line.strip()]
    return columns(np.array(rows, float), slice(1), 1)


def audio(name: str) -> Callable[[Path], Record]:
    def read(data: Path) -> Record:
        u, y = (
            soundfile.read(data / f"audio/{name}_{side}.wav")[0] for side in ("played", "recorded")
        )
        length = min(len(u), len(y))
        return u.reshape(len(u), -1)[:length, :1], y.reshape(len(y), -1)[:length, 0]

    return read


BLANKS = {"sep": r"\s+", "header": None}
# Each half of these is a test of its own.
IN_HALVES = {
    "thermic": daisy("thermic", slice(2), 2),
    "glassfurnace": daisy("glassfurnace", slice(1, 4), 4),
    "flutter": daisy("flutter", slice(1), 1),
    "winding": daisy("winding", slice(5), 5),
    "silverbox": text("plants/silverbox.csv", slice(1), 1),
    "armadillo": text("plants/armadillo.csv", slice(1, 4), 4),
    "groundwater": groundwater,
    "f16": text("plants/f16.csv", slice(1), 2, header=None),
    "dryer": text("sysid/dryer.dat", slice(1), 1, **BLANKS),
    "gas furnace": text("sysid/gas-furnace.csv", slice(1), 1),
    "CD player": text("sysid/CD_player_arm.dat", slice(2), 2, **BLANKS),
    "two heaters": text("sysid/tclab_two_heaters.txt", slice(1, 3), 3),
    "two hammer files": two_hammer_files,
    "two hits": two_hits,
}
JOINED = {"two hammer files", "two hits"}  # the second half does not carry on from the first
WHOLE = {
    "heater step": text("sysid/tclab_step.csv", slice(1, 2), 2, header=None),
    "flexible link": matlab("plants/flexible_link.mat", "u", "y"),
    "beam hit": matlab("sysid/beam_hit.mat", "Time_chan_1", "Time_chan_2"),
    "room sweep": audio("sweep"),
    "speech": audio("speech"),
    "echo path change": audio("path_change"),
}
