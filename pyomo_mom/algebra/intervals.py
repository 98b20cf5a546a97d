"""Enclosures of monomials and polynomials over a box, whose sides may be infinite."""

import numpy as np

from pyomo_mom.algebra.monomials import Monomials
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats, sums
from pyomo_mom.base.jit import kernel


def monomial_ranges(monomials: Monomials, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    low, high = np.empty(len(monomials)), np.empty(len(monomials))
    _ranges(np.ascontiguousarray(monomials), lower, upper, low, high)
    return low, high


def ranges(polynomials: Polynomials, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Enclose each polynomial term by term, with its errors and the rounding of the sums."""
    low, high = monomial_ranges(polynomials.monomials, lower, upper)
    values, owners, count = polynomials.coefficients, polynomials.owners, len(polynomials)
    least = values * np.where(values > 0, low, high)
    most = values * np.where(values > 0, high, low)
    shares = tolerances.ROUNDING * (1 + polynomials.monomials.shape[1] / 4)
    if polynomials.errors is not None:
        shares = shares + polynomials.radii / np.abs(values)
    least, most = least * (1 - shares * np.sign(least)), most * (1 + shares * np.sign(most))
    # A term that overflows says nothing.
    least[least == np.inf], most[most == -np.inf] = -np.inf, np.inf
    absent = polynomials.cancelled_size(np.maximum(-lower, upper))
    return sums(owners, least, count) - absent, sums(owners, most, count) + absent


@kernel
def interval_product(a: float, b: float, c: float, d: float) -> tuple[float, float]:
    """Multiply the intervals [a, b] and [c, d]. Zero times infinity is zero."""
    ac = 0.0 if a == 0 or c == 0 else a * c
    ad = 0.0 if a == 0 or d == 0 else a * d
    bc = 0.0 if b == 0 or c == 0 else b * c
    bd = 0.0 if b == 0 or d == 0 else b * d
    return min(min(ac, ad), min(bc, bd)), max(max(ac, ad), max(bc, bd))


@kernel
def monomial_range(
    monomials: Monomials, t: int, without: int | np.int64, lower: Floats, upper: Floats
) -> tuple[float, float]:
    """Return the range of monomial t, with the variable `without` left out of it."""
    low = high = 1.0
    k, width = 0, monomials.shape[1]
    while k < width:
        i = monomials[t, k]
        if i < 0 or i == without:
            k += 1
            continue
        a = b = 1.0
        even = True
        while k < width and monomials[t, k] == i:
            a, b, even, k = a * lower[i], b * upper[i], not even, k + 1
        if even:
            a, b = (0.0 if lower[i] < 0 < upper[i] else min(a, b)), max(a, b)
        low, high = interval_product(low, high, a, b)
    return low, high


@kernel
def _ranges(monomials: Monomials, lower: Floats, upper: Floats, low: Floats, high: Floats) -> None:
    for t in range(len(monomials)):
        low[t], high[t] = monomial_range(monomials, t, np.int64(-1), lower, upper)
