"""All that exists only to reproduce arXiv 2507.12878."""
