"""Bounds for optimal control, by occupation measures."""
