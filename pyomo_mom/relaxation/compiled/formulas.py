"""Polynomials whose coefficients are formulas in some parameters.

The parameters are further variables, numbered after the n true ones. So `Polynomials` can multiply
them out, and the formulas are read off afterwards.
"""

from typing import NamedTuple

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.base.arrays import Floats, Ints, offsets


class Formulas(NamedTuple):
    """Formula k sums the terms `starts[k] : starts[k + 1]`: weights times products of parameters.

    The parameter 0 is the number 1, which pads the rows of `factors`.
    """

    starts: Ints
    weights: Floats
    factors: Ints

    @staticmethod
    def of(owners: Ints, weights: Floats, parameters: mono.Monomials, count: int) -> "Formulas":
        order = owners.argsort(kind="stable")
        factors = np.ascontiguousarray(parameters[order] + 1, np.uint32)
        return Formulas(offsets(np.bincount(owners, minlength=count)), weights[order], factors)


def separate(monomials: mono.Monomials, n: int) -> tuple[mono.Monomials, mono.Monomials]:
    """Split monomials into their factors in the n variables, and in the parameters."""
    own = monomials < n
    variables = mono.multiply(np.where(own, monomials, mono.PAD))
    return variables, mono.trimmed(np.where(own, mono.PAD, monomials - n))
