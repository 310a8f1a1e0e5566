"""The `long_name` of each variable that experiment 3 stores."""

LONG_NAMES = {
    "component": "number of the fixed filter",
    "filters": "impulse responses of the fixed filters",
    "weights": "weight of each fixed filter",
    "variant": "posterior and objective of the network",
    "amplitude": "trained amplitude of the prior's kernel",
    "length_scale": "trained length scale of the prior's kernel",
    "windows": "number of windows",
    "window_time": "time within the shown window",
    "window_mean": "estimated impulse response in a window",
    "window_std": "standard deviation of window_mean",
    "window_true": "true impulse response in the shown window",
    "replicate": "number of the noise draw",
    "rmse": "root-mean-square error of the taps",
    "coverage": "share of the true taps that the 95% bands hold",
    "followed": "share of the true variation that the estimate follows",
    "step_change": "RMS change of the taps from one sample to the next",
    "residual_rms": "RMS of the output that the estimate leaves unexplained",
}
