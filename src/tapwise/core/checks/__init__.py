"""The checks on a finished result, which `fit` and `track` share for every engine."""
