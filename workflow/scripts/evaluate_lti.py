import numpy as np
from job import quantity, running, save
from scipy import signal

from tapwise.core.gaussian import Gaussian
from tapwise.io.netcdf import read
from tapwise.paper.lti.posterior import from_solver
from tapwise.paper.seeds import stream

with running(snakemake):
    data, fit = read(snakemake.input.data), read(snakemake.input.posterior)
    u, taps, draws = data.u.values, len(data.lag), snakemake.params.draws
    posterior = from_solver(
        Gaussian(fit.h_mean.values, fit.h_covariance.values, float(fit.noise_variance))
    )
    rng = stream(snakemake.params.seed, "lti", "draws")
    h_draws, denoised = posterior.draw(draws, seed=rng), posterior.predict(u)
    outputs = signal.fftconvolve(h_draws, u[None], axes=1)[:, : len(u)]
    response = posterior.frequency_response(draws=draws, seed=rng)
    true_response = signal.freqz(data.h_true.values, worN=response.frequency, fs=1)[1]
    true_phase = response.phase + np.angle(true_response / response.mean)
    bins, spectrum = posterior.ensemble_spectrum(u)
    periodogram = np.mean(np.abs(np.fft.rfft(outputs)) ** 2, axis=0) / len(u)

    # Only the valid part of each output was observed.
    valid = np.vstack([data.clean, data.y, outputs]) * (np.arange(len(u)) >= taps - 1)
    ccf = signal.fftconvolve(valid, u[None, ::-1], axes=1)[:, len(u) - taps :]

    summary = data.assign(
        h_mean=fit.h_mean,
        h_std=fit.h_std,
        h_draws=quantity("draw lag", h_draws),
        denoised_mean=quantity("time", denoised.mean),
        denoised_std=quantity("time", denoised.std),
        denoised_std_of_draws=quantity("time", outputs.std(0)),
        magnitude=quantity("frequency", np.abs(response.mean)),
        magnitude_band=quantity("bound frequency", response.magnitude_band),
        magnitude_true=quantity("frequency", np.abs(true_response)),
        phase=quantity("frequency", response.phase, "rad"),
        phase_band=quantity("bound frequency", response.phase_band, "rad"),
        phase_true=quantity("frequency", true_phase, "rad"),
        ensemble_spectrum=quantity("bin", spectrum),
        periodogram_of_draws=quantity("bin", periodogram),
        ccf_true=quantity("shift", ccf[0]),
        ccf_observed=quantity("shift", ccf[1]),
        ccf_mean=quantity("shift", ccf[2:].mean(0)),
        ccf_band=quantity("bound shift", np.quantile(ccf[2:], [0.025, 0.975], axis=0)),
    ).assign_coords(
        frequency=quantity("frequency", response.frequency, "cycles/sample"),
        bin=quantity("bin", bins, "cycles/sample"),
        shift=quantity("shift", np.arange(1 - taps, len(u)), "samples"),
        bound=quantity("bound", [0.025, 0.975]),
    )
    save(snakemake, summary.drop_attrs(deep=False))
