from job import log, running, save

import xarray as xr

from tapwise.io.saved.netcdf import read
from tapwise.paper.ant.resampling import curve_scores, misfit_scores
from tapwise.paper.shared.repeats import described, resample
from tapwise.paper.shared.seeds import stream

with running(snakemake):
    params, limit = snakemake.params, read(snakemake.input.limit)
    steps = read(snakemake.input.steps).h_mean
    # Every estimator takes the same steps, so that differences between them are paired.
    taken = resample(len(steps.pairs), stream(params.seed, "ant", "repeats"))

    def scores(responses: xr.DataArray) -> xr.Dataset:
        log.info("resampling %s", responses.estimator.item())
        arguments = (responses.values, taken, params.field, params.grid)
        judged = responses.estimator.item() in (
            "mir",
            "ccf",
        )  # no claim is about the others' velocities
        curves = curve_scores(*arguments, limit=limit, fit_curves=judged)
        return misfit_scores(*arguments).assign(curves)

    nested = [list(map(scores, by_quantization)) for by_quantization in steps]
    repeats = xr.combine_nested(nested, ["estimator", "quantization"], combine_attrs="override")
    repeats = described(
        repeats.assign_coords(steps.coords),
        taken.shape[1],
        "disjoint sets of pairs, in closed form",
    )
    save(snakemake, repeats.assign_attrs(shown_pairs=params.shown_pairs))
