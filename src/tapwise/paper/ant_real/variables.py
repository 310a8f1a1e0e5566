"""The `long_name` of each variable that experiment 5 stores."""

SCORES = {
    "target_error": "mean misfit at the reference velocity",
    "velocity": "fitted phase velocity",
    "velocity_error": "mean absolute error of the fitted velocity",
}
FORMS = {
    "": "{}",
    "_without_station": "{}, without one station",
    "_without_block": "{}, without one block of time",
    "_margin": "half the 95% interval of the {}",
    "_gap": "difference in the {}",
    "_gap_margin": "half the 95% interval of the difference in the {}",
}
LONG_NAMES = {
    "trace": "detrended window of vertical motion",
    "sample_rate": "sample rate",
    "distance": "distance between the pair's stations",
    "station": "name of the station",
    "reference": "phase velocity of the reference curve",
    "reference_frequency": "frequency of the reference curve",
    "true_velocity": "phase velocity of the reference curve",
    "windows": "number of windows in each fit",
    "contrast": "the two estimators that are compared",
    **{
        name + ending: form.format(text)
        for name, text in SCORES.items()
        for ending, form in FORMS.items()
    },
}
