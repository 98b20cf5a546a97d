"""Processing the nodes of a tree on an executor."""
