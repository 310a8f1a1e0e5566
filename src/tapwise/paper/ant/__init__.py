"""Experiment 2: ambient noise tomography."""
