from job import is_current, running, save

import numpy as np
import xarray as xr

from tapwise.core.results.stored_form import quantity
from tapwise.io.saved.netcdf import read

with running(snakemake):
    params, data = snakemake.params, read(snakemake.input.data)
    name, fit = "amortized", read(snakemake.input.ours)
    for paper in map(read, snakemake.input.paper):
        same_data = paper.y.shape == data.y.shape and np.allclose(
            [paper.u, paper.y], [data.u, data.y]
        )
        if is_current(paper, "ltv_paper", {"paper": params.paper, "seed": params.seed}, same_data):
            name, fit = "paper", paper

    truth = data.h_true.values
    start = min(params.shown_window, fit.sizes["window"] - 1)
    window = fit.isel(window=start)
    window_time = start + np.arange(window.sizes["position"])
    variables = {
        "h_true": data.h_true,
        "h_mean": quantity("time lag", fit.h_mean.values),
        "h_std": quantity("time lag", fit.h_std.values),
        "window_mean": quantity("window_time lag", window.window_mean.values),
        "window_std": quantity("window_time lag", window.window_std.values),
        "window_true": quantity("window_time lag", truth[window_time]),
    }
    coords = {"window_time": quantity("window_time", window_time, "samples")}
    attrs = {"shown_network": name, "label": fit.attrs["label"]}
    save(snakemake, xr.Dataset(variables, coords=coords, attrs=attrs))
