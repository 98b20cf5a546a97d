"""The verifier: exact and ball arithmetic, and no solver.

It imports nothing from the rest of the package. The builder imports it, so the two share
their arithmetic.
"""
