from pathlib import Path

import numpy as np
from job import quantity, running, save

from tapwise.core.quantities import coverage
from tapwise.io.netcdf import read
from tapwise.paper.ltv.simulate import respond

with running(snakemake):
    data = read(snakemake.input.data).drop_attrs(deep=False)
    fits = {Path(path).stem: read(path) for path in snakemake.input.fits}
    truth = data.h_true.values
    mean = np.array([fit.h_mean.values.reshape(truth.shape) for fit in fits.values()])
    std = np.array([fit.h_std.values.reshape(truth.shape) for fit in fits.values()])
    covered = [
        coverage(own, spread, truth, 0.95) if np.isfinite(spread).all() else np.nan
        for own, spread in zip(mean, std, strict=True)
    ]
    residuals = np.array([data.y.values - respond(data.u.values, own) for own in mean])
    amortized, start = fits["amortized"], snakemake.params.shown_window
    window_time = start + np.arange(amortized.sizes["position"])
    summary = data.assign(
        h_mean=quantity("estimator time lag", mean),
        h_std=quantity("estimator time lag", std),
        rmse=quantity("estimator", np.sqrt(np.mean((mean - truth) ** 2, axis=(1, 2)))),
        coverage=quantity("estimator", covered),
        residual_rms=quantity("estimator", np.sqrt(np.mean(residuals**2, axis=1))),
        windows=quantity("", amortized.sizes["window"]),
        window_mean=quantity("window_time lag", amortized.window_mean.values[start]),
        window_std=quantity("window_time lag", amortized.window_std.values[start]),
        window_true=quantity("window_time lag", truth[window_time]),
    ).assign_coords(
        estimator=list(fits),
        variant=("estimator", [fit.attrs.get("label", "") for fit in fits.values()]),
        window_time=quantity("window_time", window_time, "samples"),
    )
    save(snakemake, summary)
