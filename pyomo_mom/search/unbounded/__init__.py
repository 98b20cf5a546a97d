"""Bounds where variables have none, or where the hierarchy is out of reach."""
