"""Exact proofs that a polynomial is nonnegative, and points that show it is not."""
