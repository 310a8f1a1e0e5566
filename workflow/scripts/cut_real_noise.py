from pathlib import Path

from job import paths, running, save

import numpy as np
import xarray as xr

from tapwise.core.results.stored_form import quantity
from tapwise.front.dispersion import pieces_of, reference_curve
from tapwise.io.seismic.archive import Archive
from tapwise.io.seismic.placements import listing_of
from tapwise.io.seismic.sensors import find_sensors
from tapwise.io.seismic.stations import array_of
from tapwise.paper.ant_real.wellington import CREDIT
from tapwise.paper.ant_real.windows import require_suitable, simultaneous_windows

with running(snakemake):
    settings, own = snakemake.params.settings, paths(snakemake.params.own_files)
    *records, coordinates, reference = own or map(Path, snakemake.input)
    band, curve, pieces = settings["band"], reference_curve(reference), pieces_of(records, None)
    listing = listing_of(coordinates, settings["units"], pieces)
    sensors = find_sensors(pieces, listing, settings["channel"], band[1], whole=False)
    array = array_of(sensors, listing, band, whole=False)
    archive = Archive(list(array.sensors.values()))
    archive.require_overlap()
    distances, _ = array.geometry(array.positions.values())
    windows, rate = simultaneous_windows(archive, settings["samples"], settings["most_windows"])
    require_suitable(settings, rate, distances, curve)
    variables = {
        "trace": quantity("station window time", windows.astype(np.float32), "as recorded"),
        "sample_rate": quantity("", rate, "Hz"),
        "distance": quantity("pair", distances, "m"),
        "reference_frequency": quantity("reference_frequency", curve[:, 0], "Hz"),
        "reference": quantity("reference_frequency", curve[:, 1], "m/s"),
    }
    attrs = {"data": "your own array" if own else CREDIT}
    save(snakemake, xr.Dataset(variables, coords={"station": archive.stations}, attrs=attrs))
