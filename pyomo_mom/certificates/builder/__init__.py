"""Builds exact proofs from the floating-point duals of relaxations."""
