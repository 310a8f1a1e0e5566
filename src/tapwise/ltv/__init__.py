"""Time-varying estimation: the global GP, the amortized network and baselines."""
