"""Heuristics that go from one point to the next by local solves or by flips."""
