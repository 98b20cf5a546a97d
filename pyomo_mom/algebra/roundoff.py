"""Running error analysis for the coefficients of polynomials.

The errors of a polynomial p are a polynomial E with nonnegative coefficients, such that the p that
exact arithmetic on the user's intended data would give is within E(|x|) of the computed one.
Arithmetic on short binary fractions is recognized as exact, and adds nothing to E.
"""

from __future__ import annotations

import numpy as np

from pyomo_mom.base.arrays import Bools, Floats

AMPLIFICATION = 256.0
"""A bound on a change is found as (f(a + K·e) - f(a)) / K, which convexity makes an upper bound.
Without the factor K, the difference would be lost in the rounding of f."""

EXACT_SPAN = 2.0**50
"""Sums of multiples of a power of two are exact while below this many times that power."""


def is_exact(values: Floats) -> Bools:
    """Tell which numbers cannot be the result of a rounding: whole ones, and short fractions."""
    with np.errstate(invalid="ignore", over="ignore"):
        size = np.abs(values)
        short = (values * 1024 % 1 == 0) & (size < 2.0**30)
        return short | ((values % 1 == 0) & (size < 2.0**53)) | np.isinf(values)


def last_bits(values: Floats) -> Floats:
    """Return the largest power of two that divides each nonzero float."""
    fractions, exponents = np.frexp(np.nan_to_num(values))
    digits = np.ldexp(np.abs(fractions), 53).astype(np.int64)
    return np.ldexp((digits & -digits).astype(float), exponents - 53)
