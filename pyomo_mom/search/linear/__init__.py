"""The linear engine: outer approximation and refined partitions, and its share of the time."""
