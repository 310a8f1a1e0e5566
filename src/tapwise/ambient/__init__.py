"""Ambient seismic noise: windows, stacking and dispersion."""
