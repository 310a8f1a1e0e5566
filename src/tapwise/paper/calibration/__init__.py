"""How often experiment 1's intervals hold the truth."""
