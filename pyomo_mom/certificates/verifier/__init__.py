"""The verifier: exact arithmetic and no solver. It imports nothing from the rest of the package.

The builder imports it, so the two share their rational arithmetic.
"""
