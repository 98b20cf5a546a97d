"""McCormick envelopes, and their like for terms of higher degree."""

from dataclasses import dataclass

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.base.arrays import Ints, spans
from pyomo_mom.presolve.scaling import ScaledProblem
from pyomo_mom.relaxation.factors import Factor
from pyomo_mom.relaxation.rlt import bound_factors
from pyomo_mom.relaxation.separators.protocol import Moments, Separator, most_violated
from pyomo_mom.sparsity.cliques import Cliques
from pyomo_mom.sparsity.layout import Blocks

ENVELOPE_DEGREE = 4
"""A term of degree d has up to 2ᵈ products of bounds."""


@dataclass(frozen=True)
class McCormickCuts(Separator):
    name = "envelopes"
    lazy = on_cube = True

    def cuts(self, scaled: ScaledProblem, cliques: Cliques, orders: Ints) -> Blocks | None:
        """Multiply the bounds of the variables of each mixed term."""
        return self._products(scaled, scaled.terms)

    def separate(self, moments: Moments, most: int, rng: np.random.Generator) -> Blocks | None:
        """Filter the list, for terms of higher degree. Triangles hold McCormick's inequalities."""
        scaled, terms = moments.scaled, moments.scaled.terms
        on_cube = np.append((scaled.lower == -1) & (scaled.upper == 1), True)[terms].all(axis=1)
        if not len(terms := terms[on_cube & (mono.degrees(terms) > 2)]):
            return None
        cuts = self._products(scaled, terms)
        return cuts.take(most_violated(moments.integrate(cuts.multipliers), most))

    def _products(self, scaled: ScaledProblem, terms: mono.Monomials) -> Blocks:
        terms = terms[(mono.degrees(terms) <= ENVELOPE_DEGREE) & (mono.supports(terms).lengths > 1)]
        terms = mono.trimmed(terms)
        factors, finite = bound_factors(scaled)
        which, sides = spans(0, 1 << mono.degrees(terms))
        bits = (sides[:, None] >> np.arange(terms.shape[1])[::-1]) & 1
        chosen = mono.multiply(np.where(terms[which] < 0, mono.PAD, 2 * terms[which] + bits))
        chosen = chosen[np.append(finite, True)[chosen].all(axis=1)].astype(np.int32)
        if chosen.shape[1] > 2:
            chosen = chosen[mono.classes(chosen)[0]]
        products = Polynomials.of_monomials(chosen).substitute(factors)
        return Blocks.scalars(products, Factor.BOUND.products(chosen))
