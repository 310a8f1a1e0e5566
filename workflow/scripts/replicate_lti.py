from job import running, save

import numpy as np
import xarray as xr

from tapwise.core.results.stored_form import quantity
from tapwise.io.saved.netcdf import read
from tapwise.paper.calibration.replicates import replicated
from tapwise.paper.lti.solvers import solve_each
from tapwise.paper.shared.seeds import stream

with running(snakemake):
    params, data = snakemake.params, read(snakemake.input[0])
    observed = replicated(data, params.pairs, params.replicates, params.seed)
    rng = stream(params.seed, "calibration", "training")
    fits = solve_each(observed, params.model, rng=rng, side_by_side=True)
    shape = (len(params.pairs), params.replicates, len(data.lag))
    variables = {
        "h_mean": quantity("pairs replicate lag", np.reshape([fit.mean for fit in fits], shape)),
        "h_std": quantity("pairs replicate lag", np.reshape([fit.std for fit in fits], shape)),
        "h_true": data.h_true,
    }
    coords = {"pairs": quantity("pairs", params.pairs), "estimator": snakemake.wildcards.estimator}
    save(snakemake, xr.Dataset(variables, coords=coords))
