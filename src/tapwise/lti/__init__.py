"""Time-invariant estimation: sufficient statistics, priors and solvers."""
