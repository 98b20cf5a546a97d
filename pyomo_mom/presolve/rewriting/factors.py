"""Rows that compare one product with zero, in which only the signs of the factors matter."""

from dataclasses import replace

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.problem import Statement
from pyomo_mom.base.arrays import sums


def without_repeated_factors(statement: Statement) -> Statement:
    """Lower the exponents: (x - 2)⁶(x - 3) = 0 becomes (x - 2)(x - 3) = 0, with the same points.

    An inequality keeps the parity of each exponent, and a square that is at most 0 is an equality.
    Multiplied out, a multiple root would be smeared by rounding.
    """
    outer = statement.polynomials.outer
    lower, upper = np.append(-1.0, statement.lower), np.append(1.0, statement.upper)
    signs = ((lower == 0) | (lower == -np.inf)) & ((upper == 0) | (upper == np.inf))
    product = (signs & (outer.lengths == 1) & (outer.cancelled.lengths == 0))[outer.owners]
    counts, last = mono.powers(outer.monomials[product])
    if not (last & (counts > 1)).any():
        return statement
    owners = outer.owners[product]
    odd = (last & (counts % 2 == 1)).any(axis=1)
    below = np.where(outer.coefficients[product] > 0, upper[owners], lower[owners]) == 0
    vanishes = (lower == upper)[owners] | (below & ~odd)
    # Each factor keeps its last place, and for an even exponent in an inequality the one before.
    kept = last.copy()
    kept[:, :-1] |= (last & (counts % 2 == 0))[:, 1:] & ~vanishes[:, None]
    monomials = outer.monomials.copy()
    monomials[product] = np.where(kept, monomials[product], mono.PAD)
    simpler = Polynomials(outer.owners, mono.multiply(monomials), outer.coefficients, len(outer))
    if outer.errors is not None:
        simpler = simpler.with_radii(outer.radii, outer.cancelled_size(statement.domains.reach))
    equal = sums(owners, vanishes, len(outer))[1:] > 0
    return replace(
        statement,
        polynomials=replace(statement.polynomials, outer=simpler),
        lower=np.where(equal, 0.0, statement.lower),
        upper=np.where(equal, 0.0, statement.upper),
    )
