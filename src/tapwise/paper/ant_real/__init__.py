"""Experiment 5, which is ours: the paper's MIR against its CCF on real seismic noise."""
