"""Choosing the lags, the noise model and the hyperparameters of `track`."""
