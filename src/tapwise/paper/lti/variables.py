"""The `long_name` of each variable that experiment 1 stores."""

LONG_NAMES = {
    "h_draws": "impulse responses drawn from the posterior",
    "denoised_mean": "posterior mean of the clean output",
    "denoised_std": "standard deviation of the clean output, by formula",
    "denoised_std_of_draws": "standard deviation of the clean output, over the draws",
    "bin": "frequency of the periodogram",
    "ensemble_spectrum": "expected periodogram of the output, by formula",
    "periodogram_of_draws": "periodogram of the output, averaged over the draws",
    "magnitude": "magnitude of the mean frequency response",
    "magnitude_band": "95% band of the magnitude",
    "magnitude_true": "magnitude of the true frequency response",
    "phase": "phase of the mean frequency response",
    "phase_band": "95% band of the phase",
    "phase_true": "phase of the true frequency response",
    "shift": "lag of the cross-correlation",
    "ccf_true": "cross-correlation of the input with the clean output",
    "ccf_observed": "cross-correlation of the input with the observed output",
    "ccf_mean": "posterior mean of the cross-correlation",
    "ccf_band": "95% band of the cross-correlation",
}
