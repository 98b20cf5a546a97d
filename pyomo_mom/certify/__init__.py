"""A second pass after the search, which proves its bound by steps that can be replayed exactly."""
