"""`fit`: the posterior of a time-invariant response."""
