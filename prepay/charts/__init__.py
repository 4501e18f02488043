"""Charts of results, in one style. Each takes and returns Matplotlib axes."""
