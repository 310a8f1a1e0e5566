"""Runs in the peer's own environment: picks each Wellington pair's curve, and writes an NPZ file.

The picker needs a reference curve to choose its branch. It is given the published one.
"""

import itertools
import sys
import warnings
from pathlib import Path

import numpy as np
import obspy
from seislib.an import extract_dispcurve, noisecorr, velocity_filter

# Of 48 settings that were tried, these gave the most curves. Seconds, Hz and km/s.
WINDOW, BAND, SLOWEST, FASTEST = 8, (1, 25), 0.1, 0.7

warnings.simplefilter("ignore")
folder = Path(sys.argv[1])
stream = obspy.read(folder / "*.miniseed").select(component="Z").sort()
rows = [line.split() for line in (folder / "coordinates.txt").read_text().splitlines()]
places = {name.split("_")[1]: complex(float(x), float(y)) / 1000 for name, x, y in rows}
table = np.loadtxt(folder / "reference_rayleigh.txt")
grid, curves = np.linspace(0.5, 30, 300), {}
reference = np.column_stack([grid, np.interp(grid, table[:, 0], 1e-3 / table[:, 1])])
for first, second in itertools.combinations(stream, 2):
    distance = abs(places[first.stats.station] - places[second.stats.station])
    frequency, spectrum = noisecorr(first.copy(), second.copy(), WINDOW)
    spectrum = velocity_filter(frequency, spectrum, distance, SLOWEST, 3 * FASTEST, p=0.2)
    try:
        _, picked = extract_dispcurve(
            frequency, spectrum, distance, reference, *BAND, SLOWEST, FASTEST
        )
    except Exception:  # it declines a pair in several ways
        continue
    curves[f"{first.stats.station} {second.stats.station}"] = picked * [1, 1000]
np.savez(sys.argv[2], **curves)
