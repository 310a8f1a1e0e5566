"""Long responses as the pipeline sees them. `engines/subband/` does the numerics."""
