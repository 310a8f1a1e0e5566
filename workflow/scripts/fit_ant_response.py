from job import running, save

import numpy as np
import xarray as xr

from tapwise.core.results.stored_form import quantity
from tapwise.io.saved.netcdf import read
from tapwise.paper.ant.statistics import running_totals
from tapwise.paper.lti.solvers import solve_each
from tapwise.paper.shared.seeds import stream

with running(snakemake):
    model, lags = snakemake.params.model, read(snakemake.input[0]).lag.coords
    totals, kept = running_totals(map(read, snakemake.input))
    rng = stream(snakemake.params.seed, "ant", snakemake.wildcards.quantization)
    posteriors = solve_each(totals, model, directions=2, rng=rng)
    for posterior, (_, pairs), path in zip(posteriors, totals, snakemake.output, strict=True):
        variables = {
            "h_mean": quantity("lag", posterior.mean[kept]),
            "h_std": quantity("lag", posterior.std[kept]),
            "noise_variance": quantity("", posterior.noise_variance),
            "pairs": quantity("", pairs),
        }
        if model["solver"] == "exact":
            variables["h_covariance"] = quantity(
                "lag other_lag", posterior.covariance[np.ix_(kept, kept)]
            )
        save(snakemake, xr.Dataset(variables, coords=lags), path)
