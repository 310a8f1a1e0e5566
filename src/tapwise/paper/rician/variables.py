"""The `long_name` of each variable that experiment 4 stores."""

LONG_NAMES = {
    "model": "model that predicts the fresh run",
    "loudness": "whether the input is loud or quiet",
    "covariance": "learned covariance of the taps' fluctuation",
    "covariance_std": "standard deviation of covariance",
    "covariance_true": "true covariance of the taps' fluctuation",
    "covariance_error": "relative error of covariance, in the Frobenius norm",
    "doppler": "learned Doppler spectrum",
    "doppler_band": "95% band of the Doppler spectrum",
    "doppler_true": "true Doppler spectrum",
    "coverage": "share of a fresh run's samples that the 95% bands hold",
    "error": "observed minus predicted output",
    "predicted_std": "predicted standard deviation of the output",
}
