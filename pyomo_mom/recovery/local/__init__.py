"""Local methods, which turn a start into a feasible point or a local optimizer."""
