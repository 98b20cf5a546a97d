"""Symmetries of a problem that permute and reflect its variables, and rows that break them."""
