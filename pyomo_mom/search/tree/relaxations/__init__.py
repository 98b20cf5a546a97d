"""Relaxations of a node: one file each, listed in `registry.py`. See `protocol.py`."""
