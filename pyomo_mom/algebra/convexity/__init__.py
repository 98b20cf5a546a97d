"""Recognizes convex constraints, and gives tangents that are proved to lie under them."""
