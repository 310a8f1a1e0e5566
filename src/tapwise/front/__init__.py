"""Calls that join the readers to the estimators, for Python, the commands and the workflow."""
