from pathlib import Path

from job import running, save

import numpy as np
import xarray as xr

from tapwise.core.results.stored_form import quantity
from tapwise.io.saved.netcdf import read
from tapwise.paper.ltv.scores import scores
from tapwise.paper.ltv.simulate import respond

with running(snakemake):
    data = read(snakemake.input.data).drop_attrs(deep=False)
    fits = {Path(path).stem: read(path) for path in snakemake.input.fits}
    network = read(snakemake.input.network)
    shown = network.attrs["shown_network"]
    if shown == "paper":
        fits = {"paper": network} | fits

    truth = data.h_true.values
    mean = np.array([fit.h_mean.values.reshape(truth.shape) for fit in fits.values()])
    std = np.array([fit.h_std.values.reshape(truth.shape) for fit in fits.values()])
    scored = xr.concat(
        [scores(*moments, truth) for moments in zip(mean, std, strict=True)], "estimator"
    )
    residuals = np.array([data.y.values - respond(data.u.values, estimate) for estimate in mean])
    summary = data.assign(
        **scored.data_vars,
        h_mean=quantity("estimator time lag", mean),
        h_std=quantity("estimator time lag", std),
        residual_rms=quantity("estimator", np.sqrt(np.mean(residuals**2, axis=1))),
        windows=quantity("", fits["amortized"].sizes["window"]),
        **network[["window_mean", "window_std", "window_true"]].data_vars,
    ).assign_coords(
        estimator=list(fits),
        variant=("estimator", [fit.attrs.get("label", "") for fit in fits.values()]),
    )
    save(snakemake, summary.assign_attrs(shown_network=shown))
