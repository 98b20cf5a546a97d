"""The elementary inequalities of a scaled problem, of which every block's multiplier is made.

Each has a number, its *symbol*. `Blocks.provenance` is a polynomial in these symbols: a McCormick
inequality is a product of two bounds, and a triangle inequality a sum of products of three. Any
family of cuts that states its provenance so is known to certificates with no further code. A new
kind of factor needs a member here, and a case in `certificates.builder.provenance`.
"""

from enum import IntEnum

import numpy as np

from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.base.arrays import Ints

MOST_GAPS = 24
"""A discrete variable with more gaps than this between its values gets no integrality cuts."""


class Factor(IntEnum):
    """A kind of polynomial that is nonnegative at every feasible point."""

    BOUND = 0
    """Index 2i is variable i's lower bound and 2i + 1 its upper, as in `rlt.bound_factors`."""

    INEQUALITY = 1
    """Index k is `scaled.inequalities[k]`."""

    GAP = 2
    """Index `MOST_GAPS`·i + j is (uᵢ - a)(uᵢ - b), for the values j and j + 1 of variable i."""

    def symbols(self, indices: Ints) -> Ints:
        """Number the factors of this kind. The padding -1 of monomials is kept."""
        return np.where(indices < 0, indices, indices * len(Factor) + int(self)).astype(np.int32)

    def products(self, indices: Ints) -> Polynomials:
        """Make a provenance for each row of `indices`: the product of those factors."""
        return Polynomials.of_monomials(self.symbols(indices))

    @staticmethod
    def decode(symbol: int) -> tuple["Factor", int]:
        """Find the kind and the index of a symbol."""
        return Factor(symbol % len(Factor)), symbol // len(Factor)
