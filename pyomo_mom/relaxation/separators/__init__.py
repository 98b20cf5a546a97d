"""Separators of cuts: one file for each family, listed in `registry.py`. See `protocol.py`."""
