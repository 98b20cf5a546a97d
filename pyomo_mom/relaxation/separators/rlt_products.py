"""RLT products of the inequalities and bounds, two at a time."""

from dataclasses import dataclass

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.base.arrays import Ints, Ragged, distinct, spans
from pyomo_mom.presolve.scaling import ScaledProblem
from pyomo_mom.relaxation.rlt import bounds, inequalities
from pyomo_mom.relaxation.separators.protocol import Separator
from pyomo_mom.sparsity.cliques import Cliques
from pyomo_mom.sparsity.layout import Blocks

MOST_PAIRS = 1500
"""A clique whose rows have more pairs than this gets none of their products."""


@dataclass(frozen=True)
class RltProducts(Separator):
    name = "RLT products"
    costly = True

    def cuts(self, scaled: ScaledProblem, cliques: Cliques, orders: Ints) -> Blocks | None:
        """Multiply each two inequalities or bounds that share a clique, within its degree.

        For linear rows these are Sherali and Adams's products, and for others Schmüdgen's.
        """
        if not len(cliques):
            return None
        single = Blocks.stack(bounds(scaled, scaled.used.repeat(2)), inequalities(scaled))
        assert single.provenance is not None
        factors, symbols = single.multipliers, single.provenance.monomials
        which, homes = cliques.containing(factors.supports)
        low = factors.degrees[which] < 2 * orders[homes]
        inside = Ragged.grouped(homes[low], which[low], len(cliques))
        crowded = inside.lengths * (inside.lengths - 1) // 2 > MOST_PAIRS
        earlier = np.arange(len(inside.items)) - inside.starts[inside.owners]
        earlier[crowded[inside.owners]] = 0
        right, left = spans(inside.starts[inside.owners], earlier)
        homes, left, right = inside.owners[right], inside.items[left], inside.items[right]
        fits = factors.degrees[left] + factors.degrees[right] <= 2 * orders[homes]
        # The two bounds of one variable are multiplied in `putinar` already.
        supports, first_row = factors.supports, len(factors) - len(scaled.inequalities)
        first = supports.items[np.minimum(supports.starts[:-1], len(supports.items) - 1)]
        fits &= (right >= first_row) | (first[left] != first[right])
        left, right = np.divmod(
            distinct(left[fits] * len(factors) + right[fits]), max(len(factors), 1)
        )
        products = scaled.grid.reduce(factors.take(left) * factors.take(right))
        pairs = Polynomials.of_monomials(mono.multiply(symbols[left], symbols[right]))
        return Blocks.scalars(products, pairs).take(products.degrees > 0)
