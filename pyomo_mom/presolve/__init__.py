"""Reversible reductions of a polynomial problem."""
