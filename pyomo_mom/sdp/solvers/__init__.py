"""The SDP solvers: a module for each, and the registry that chooses among them."""
