import xarray as xr
from job import quantity, running, save

from tapwise.core.quantities import z_score
from tapwise.io.netcdf import read

with running(snakemake):
    levels = snakemake.params.levels
    z = xr.DataArray(
        [z_score(level) for level in levels], {"level": quantity("level", levels)}, "level"
    )
    parts = []
    for fits in map(read, snakemake.input):
        covered = abs(fits.h_mean - fits.h_true) <= fits.h_std * z
        part = xr.Dataset({"coverage": covered, "width": 2 * fits.h_std * z}).mean(
            ["replicate", "lag"]
        )
        parts.append(part.assign(replicates=fits.sizes["replicate"]))
    summary = xr.concat(parts, "estimator").transpose("estimator", "pairs", "level")
    for variable in summary.data_vars.values():
        variable.attrs = {"units": "1"}
    save(snakemake, summary)
