"""`track`: the posterior of a response that changes in time."""
