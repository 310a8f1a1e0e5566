from job import running, save

from tapwise.core.numerics.gaussian import Gaussian
from tapwise.io.saved.netcdf import read
from tapwise.paper.lti.evaluate import evaluate, full_correlations, on_fresh_noise
from tapwise.paper.shared.seeds import stream

with running(snakemake):
    params, data, fit = (
        snakemake.params,
        read(snakemake.input.data),
        read(snakemake.input.posterior),
    )
    gaussian = Gaussian(fit.h_mean.values, fit.h_covariance.values, float(fit.noise_variance))
    summary = evaluate(data, gaussian, params.draws, stream(params.seed, "lti", "draws"))
    save(snakemake, summary)
    save(snakemake, full_correlations(summary), snakemake.output.correlations)
    repeats = on_fresh_noise(
        data, params.model, params.draws, stream(params.seed, "lti", "repeats")
    )
    save(snakemake, repeats, snakemake.output.repeats)
