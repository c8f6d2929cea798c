"""A simulated machine tool: one more driver, which no real driver imports."""
