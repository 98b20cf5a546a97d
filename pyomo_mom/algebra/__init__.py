"""Polynomials, monomial bases, normal forms, intervals, and the polynomial problem."""
