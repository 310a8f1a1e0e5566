import numpy as np
import xarray as xr
from job import quantity, running, save

from tapwise.core.quantities import coverage
from tapwise.io.netcdf import read
from tapwise.ltv.track import track
from tapwise.paper.seeds import stream

with running(snakemake):
    data, replicates = read(snakemake.input[0]), range(snakemake.params.replicates)
    truth, errors, covered = data.h_true.values, [], []
    for replicate in replicates:
        rng = stream(snakemake.params.seed, "ltv", "replicate", replicate)
        y = data.clean + rng.normal(0.0, float(data.noise_std), len(data.time))
        posterior = track(data.u, y, len(data.lag), at_rest=True, offset=False, noise_order=0)
        errors.append(np.sqrt(np.mean((posterior.mean - truth) ** 2)))
        covered.append(coverage(posterior.mean, posterior.std, truth, 0.95))
    variables = {"rmse": quantity("replicate", errors), "coverage": quantity("replicate", covered)}
    coords = {"replicate": quantity("replicate", np.asarray(replicates))}
    save(snakemake, xr.Dataset(variables, coords=coords))
