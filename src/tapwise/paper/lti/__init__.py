"""Experiment 1: a fixed response from one noisy observation."""
