from job import running, save

from tapwise.io.saved.netcdf import read
from tapwise.paper.ltv.stitching import stored_fit
from tapwise.paper.shared.seeds import stream

with running(snakemake):
    # Imported here so that TensorFlow's start-up messages go to the log.
    from tapwise.paper.ltv.amortized import AmortizedModel

    data, settings = read(snakemake.input[0]), snakemake.params.amortized
    rng = stream(snakemake.params.seed, "ltv", "network")
    u, y, noise_std = data.u.values, data.y.values, float(data.noise_std)
    fits = AmortizedModel(u, y, len(data.lag), noise_std, settings, rng).train()
    label = f"{settings['posterior']}, {settings['objective']}".replace("_", "-")
    save(snakemake, stored_fit(fits, data, label))
