"""All real solutions of a polynomial system, by moments and by exact elimination."""
