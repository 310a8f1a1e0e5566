from collections.abc import Iterator

from job import running, save

import numpy as np
import xarray as xr

from tapwise.io.saved.netcdf import read
from tapwise.paper.ant.medium import phase_velocity
from tapwise.paper.ant.misfit import Misfit
from tapwise.paper.ant.names import PRECISION
from tapwise.paper.ant.statistics import running_totals
from tapwise.paper.calibration.replicates import replicated
from tapwise.paper.lti.solvers import solve, solve_each
from tapwise.paper.report.training import gaps, mean_width
from tapwise.paper.shared.statistics import valid_statistics


def target_error(mean: np.ndarray, std: np.ndarray) -> float:
    misfit = Misfit.from_config(mean.shape[-1], params.field, params.grid)
    truth = phase_velocity(misfit.frequency, params.field["velocity_anchors"])
    return misfit.along(mean, truth).mean()


def compared() -> Iterator[tuple[str, str, xr.Dataset]]:
    """The experiment, the fits' name and their gaps."""
    data, replicates = read(files.data), read(files.calibration)
    statistics = valid_statistics(data.u.values[None], data.y.values[None], range(len(data.lag)))
    optimum = solve(statistics, params.models["lti"], pairs=1)
    yield "lti", "The single pair", gaps(read(files.lti), [optimum], mean_width)

    for pairs in replicates.pairs.values.tolist():
        observed = replicated(data, [pairs], replicates.sizes["replicate"], params.seed)
        optima = solve_each(observed, params.models["calibration"])
        name = f"Calibration at {pairs} {'pairs' if pairs > 1 else 'pair'}"
        yield "calibration", name, gaps(replicates.sel(pairs=pairs), optima, mean_width)

    by_precision = np.reshape([files.statistics, files.mir], (2, len(PRECISION), -1))
    for precision, sums, sweep in zip(PRECISION.values(), *by_precision, strict=True):
        totals, kept = running_totals(map(read, sums))
        optima = solve_each(totals, params.models["ant"], directions=2)
        fits = xr.concat(list(map(read, sweep)), "pairs")
        yield "ant", f"MIR, {precision}", gaps(fits, optima, target_error, kept)


with running(snakemake):
    params, files = snakemake.params, snakemake.input
    experiments, names, rows = zip(*compared(), strict=True)
    labels = {"study": list(names), "experiment": ("study", list(experiments))}
    save(snakemake, xr.concat(rows, "study").assign_coords(labels))
