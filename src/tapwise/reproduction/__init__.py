"""What the workflow needs beyond the estimators: config, claims and report."""
