"""What the estimators share: signals, Gram matrices, noise, checks and the stored form."""
