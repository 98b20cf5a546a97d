"""RLT products of the inequalities and bounds, two at a time."""

from dataclasses import dataclass

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.base.arrays import Ints, Ragged, distinct, spans, sums
from pyomo_mom.presolve.scaling import ScaledProblem
from pyomo_mom.relaxation.rlt import bounds, inequalities
from pyomo_mom.relaxation.separators.protocol import Moments, Separator, most_violated
from pyomo_mom.sparsity.cliques import Cliques
from pyomo_mom.sparsity.layout import Blocks

MOST_PAIRS = 1500
"""A clique whose rows have more pairs than this gets none of their products."""

MOST_FACTORS, TERMS_PER_CUT = 2000, 40
"""Separation tries all pairs of up to so many linear factors. It returns fewer cuts if they have
over so many terms on average."""


@dataclass(frozen=True)
class RltProducts(Separator):
    name = "RLT products"
    costly = lazy = True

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

    def separate(self, moments: Moments, most: int, rng: np.random.Generator) -> Blocks | None:
        """Find L of all products of a linear row and another row or bound, as F·M·Fᵀ."""
        scaled, variables = moments.scaled, moments.variables
        rows = inequalities(scaled)
        single = Blocks.stack(
            rows, bounds(scaled, np.isin(np.arange(scaled.n), variables).repeat(2))
        )
        factors = single.multipliers
        foreign = ~np.isin(factors.monomials[:, -1], variables) | (factors.term_degrees > 1)
        usable = np.flatnonzero(sums(factors.owners, foreign, len(factors)) == 0)
        count = int((usable < len(rows)).sum())
        if not count or len(usable) > MOST_FACTORS:
            return None
        single = single.take(usable)
        factors, table = single.multipliers, np.zeros((len(usable), len(variables)))
        table[factors.owners, variables.searchsorted(factors.monomials[:, -1])] = (
            factors.coefficients
        )
        table /= np.linalg.norm(table, axis=1, keepdims=True)
        absent = np.isnan(moments.matrix)
        values = np.triu(table[:count] @ np.where(absent, 0.0, moments.matrix) @ table.T, 1)
        if absent.any():
            values[np.abs(table[:count]) @ absent @ np.abs(table.T) > 0] = 0.0
        left, right = np.divmod(most_violated(values.ravel(), most), len(usable))
        kept = (factors.lengths[left] * factors.lengths[right]).cumsum() <= TERMS_PER_CUT * most
        left, right = left[kept], right[kept]
        assert single.provenance is not None
        products = scaled.grid.reduce(factors.take(left) * factors.take(right))
        return Blocks.scalars(
            products, single.provenance.take(left) * single.provenance.take(right)
        )
