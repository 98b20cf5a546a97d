"""`prove_nonnegative` and `sos_decomposition`."""
