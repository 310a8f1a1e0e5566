"""What each variable of a `dispersion` result, or of a day's sums, holds."""

CURVE = {
    "velocity": "phase velocity",
    "velocity_lower": "lower end of the velocity's 95% band",
    "velocity_upper": "upper end of the velocity's 95% band",
    "resolved": "whether the velocity can be used",
    "flags": "reasons why the velocity cannot be used, as bits",
}
CURVES = {"{}": "", "{}_mir": ", by MIR", "{}_ccf": ", by CCF", "pair_{}": ", of each pair alone"}
ARRAY = {
    "station": "name of the station",
    "pair": "names of the pair's stations",
    "first": "first station of the pair",
    "second": "second station of the pair",
    "distance": "distance between the pair's stations",
    "azimuth": "bearing from the pair's first station to its second",
    "position": "position of the station",
    "channel": "channel that was used",
    "status": "what became of a window",
    "windows": "number of windows of each status",
    "lag": "lag by which the second station follows the first",
}
SUMS = ARRAY | {
    "auto": "both stations' autocorrelations, summed over a group of windows",
    "cross": "cross-correlation plus its mirror image, summed over a group of windows",
    "skew": "cross-correlation minus its mirror image, summed over a group of windows",
    "ccf": "whitened cross-correlation, summed over a group of windows",
    "count": "number of windows in each group",
    "power": "power spectrum, summed over the windows",
    "tonal": "number of windows in which a frequency was masked as a tone",
}
RESULT = {
    **ARRAY,
    **{form.format(name): text + of for name, text in CURVE.items() for form, of in CURVES.items()},
    "frequency": "frequency",
    "lag_time": "lag in seconds",
    "pair_windows": "number of windows behind each pair",
    "mir": "Bayesian mean impulse response",
    "mir_std": "standard deviation of mir",
    "ccf": "stack of whitened cross-correlations",
    "ccf_std": "standard deviation of ccf",
    "misfit": "misfit to J0, from 0 for a perfect fit to 1 for none",
    "misfit_frequency": "frequency of the misfit",
    "trial_velocity": "phase velocity of the misfit",
    "back_azimuth": "bearing from which noise comes",
    "noise_power": "noise power from each bearing, over the mean",
    "noise_direction": "bearing of the strongest noise",
    "one_sidedness": "length of the noise's mean direction",
    "line_azimuth": "bearing of the line, if the stations lie on one",
    "incoherent": "whether the station was left out as incoherent",
    "reversed": "whether the station's polarity was corrected",
    "different_sensor": "whether the station was corrected as a different sensor",
    "clock_offset": "offset of the station's clock, positive if it is ahead",
    "tone": "frequency of a masked tone",
    "tone_share": "share of the windows that had the tone",
    "shared_noise": "share of the power that all channels have in common",
}
