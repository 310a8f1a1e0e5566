import xarray as xr
from job import log, quantity, running, save

from tapwise.ambient.stacking import independent_frequencies, real_spectrum
from tapwise.io.netcdf import read
from tapwise.paper.ant.velocity import fit_single_pair

with running(snakemake):
    field, grid = snakemake.params.field, snakemake.params.grid
    parts = []
    for fit in map(read, snakemake.input):
        log.info("fitting the curve at %d pairs", fit.pairs)
        frequency = independent_frequencies(len(fit.lag), field["sample_rate"], grid["band"])
        spectrum = real_spectrum(fit.h_mean.values, fit.lag.values, frequency, field["sample_rate"])
        curve = fit_single_pair(frequency, spectrum, field["distance"], grid["velocity_range"])
        variables = {
            "spectrum": quantity("frequency", spectrum),
            "velocity": quantity("frequency", curve.velocity, "m/s"),
            "velocity_lower": quantity("frequency", curve.lower, "m/s"),
            "velocity_upper": quantity("frequency", curve.upper, "m/s"),
            "flags": quantity("frequency", curve.flags),
        }
        parts.append(xr.Dataset(variables, coords={"pairs": quantity("", int(fit.pairs))}))
    sweep = xr.concat(parts, "pairs")
    save(snakemake, sweep.assign_coords(frequency=quantity("frequency", frequency, "Hz")))
