import xarray as xr
from job import running, save

from tapwise.io.netcdf import read


def gather(paths: list[str], names: list[str]) -> xr.Dataset:
    labels = {
        "estimator": snakemake.params.estimators,
        "quantization": snakemake.params.quantizations,
    }
    parts = (read(path)[names].drop_attrs(deep=False) for path in paths)
    nested = [[next(parts) for _ in labels["quantization"]] for _ in labels["estimator"]]
    joined = xr.combine_nested(nested, list(labels), combine_attrs="override")
    return joined.assign_coords(labels).transpose("estimator", "quantization", "pairs", ...)


def coverage(curves: xr.Dataset, target: xr.DataArray) -> xr.DataArray:
    inside = (curves.velocity_lower <= target) & (target <= curves.velocity_upper)
    return inside.mean("frequency").assign_attrs(units="1")


with running(snakemake):
    limit = read(snakemake.input.limit).drop_attrs(deep=False)
    misfit = gather(snakemake.input.misfit, ["target_error", "map_minimum_error", "target_misfit"])
    misfit = misfit.drop_vars("true_velocity").rename(frequency="misfit_frequency")
    curves = gather(
        snakemake.input.dispersion, ["velocity", "velocity_lower", "velocity_upper", "spectrum"]
    )
    error = 100 * abs(curves.velocity / limit.true_velocity - 1).mean("frequency")
    expected = limit.expected_spectrum
    gain = (curves.spectrum * expected).sum("frequency") / (expected**2).sum()
    summary = xr.merge([misfit, curves, limit], join="exact", compat="equals").assign(
        velocity_error=error.assign_attrs(units="%"),
        velocity_coverage=coverage(curves, limit.true_velocity),
        limit_coverage=coverage(curves, limit.limit_velocity),
        spectrum_gain=gain.assign_attrs(units="1"),
    )
    save(snakemake, summary.assign_attrs(shown_pairs=snakemake.params.shown_pairs))
