"""Primal heuristics: one file each, listed in `registry.py`. See `protocol.py`."""
