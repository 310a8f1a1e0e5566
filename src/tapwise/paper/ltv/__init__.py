"""Experiment 3: a response that changes in time."""
