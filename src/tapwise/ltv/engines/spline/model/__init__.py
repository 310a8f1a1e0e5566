"""The spline model and its exact posterior, for a prior that is given."""
