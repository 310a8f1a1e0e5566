"""Experiment 4, which is ours: learning the law of a Rician channel."""
