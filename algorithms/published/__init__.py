"""The `published` estimator: each paper's own algorithm, one file each."""
