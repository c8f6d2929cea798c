"""The `optimal` estimator: weighted least squares on the measurement equation."""
