import xarray as xr
from job import quantity, running, save

from tapwise.io.netcdf import read
from tapwise.paper.ltv.stitching import stitch
from tapwise.paper.seeds import stream

with running(snakemake):
    # Imported here so that TensorFlow's start-up messages go to the log.
    from tapwise.paper.ltv.amortized import AmortizedModel

    data, settings = read(snakemake.input[0]), snakemake.params.amortized
    rng = stream(snakemake.params.seed, "ltv", "network")
    u, y, noise_std = data.u.values, data.y.values, float(data.noise_std)
    fits = AmortizedModel(u, y, len(data.lag), noise_std, settings, rng).train()
    mean, std = stitch(fits.mean, fits.std)
    variables = {
        "h_mean": quantity("time lag", mean),
        "h_std": quantity("time lag", std),
        "window_mean": quantity("window position lag", fits.mean),
        "window_std": quantity("window position lag", fits.std),
        "amplitude": quantity("", fits.amplitude),
        "length_scale": quantity("", fits.length_scale, "samples"),
    }
    attrs = {"label": f"{settings['posterior']}, {settings['objective']}".replace("_", "-")}
    save(snakemake, xr.Dataset(variables, coords=data.h_true.coords, attrs=attrs))
