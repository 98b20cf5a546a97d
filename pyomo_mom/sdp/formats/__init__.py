"""File formats in which an SDP can be written for other solvers."""
