"""Heuristics that solve a restriction of the linear relaxation as a small MILP."""
