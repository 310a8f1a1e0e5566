"""The generators of the three experiments."""
