"""What a relaxation demands of the moments, before any of them has a number."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.base.arrays import Bools, Floats, Ints, Ragged, spans
from pyomo_mom.sdp.problem import triangles


@dataclass(frozen=True, eq=False)
class Blocks:
    """Block k is the matrix L(g·b·bᵀ) ⪰ 0, for g = `multipliers[k]` and the monomials `bases[k]`.

    With g = 1 it is a moment matrix, and with the basis {1} it is the scalar L(g) ≥ 0.
    """

    multipliers: Polynomials
    bases: Ragged

    @staticmethod
    def scalars(multipliers: Polynomials) -> Blocks:
        count = len(multipliers)
        return Blocks(multipliers, Ragged(np.arange(count + 1), mono.ones(count)))

    @staticmethod
    def stack(*parts: Blocks) -> Blocks:
        width = max(part.bases.items.shape[1] for part in parts)
        bases = [Ragged(p.bases.starts, mono.widened(p.bases.items, width)) for p in parts]
        return Blocks(Polynomials.stack(*(p.multipliers for p in parts)), Ragged.stack(*bases))

    def __len__(self) -> int:
        return len(self.bases)

    def take(self, which: Ints) -> Blocks:
        return Blocks(self.multipliers.take(which), self.bases.take(which))

    def split(self, groups: Ragged) -> Blocks:
        """The principal submatrices on groups of basis items, each group from one block."""
        sources = self.bases.owners[groups.items[groups.starts[:-1]]]
        bases = replace(groups, items=self.bases.items[groups.items])
        return Blocks(self.multipliers.take(sources), bases)

    def pairs(self) -> tuple[Ints, Ints, Ints]:
        """The block of each entry of the lower triangles, and its two basis items."""
        blocks, rows, columns = triangles(self.bases.lengths)
        starts = self.bases.starts[blocks]
        return blocks, starts + rows, starts + columns

    def terms(self) -> tuple[Ints, mono.Monomials, Floats]:
        """Every term of every entry: the entry's number, the monomial and the coefficient."""
        blocks, rows, columns = self.pairs()
        g, basis = self.multipliers, mono.trimmed(self.bases.items)
        entries, terms = spans(g.starts[blocks], g.lengths[blocks])
        products = mono.multiply(basis[rows[entries]], basis[columns[entries]], g.monomials[terms])
        return entries, products, g.coefficients[terms]


@dataclass(frozen=True, eq=False)
class Layout:
    """Minimize L(objective), where L(equations) = 0 up to their `noise` and the blocks hold.

    L is linear, and L(1) = 1. Measures on cliques agree on their overlaps simply by sharing
    monomials. A measure that is apart from the others has a variable of its own for its mass:
    every polynomial about it is multiplied by that variable, which occurs in no basis.

    `give`, where it is known, is by how much each equation's row may miss in practice.
    """

    objective: Polynomials
    equations: Polynomials
    noise: Floats
    blocks: Blocks
    allowed_misses: Floats | None = None

    def reduced(self, kept: Bools, blocks: Blocks) -> Layout:
        """With only some of the equations, and with other blocks."""
        allowed_misses = None if self.allowed_misses is None else self.allowed_misses[kept]
        return Layout(
            self.objective, self.equations.take(kept), self.noise[kept], blocks, allowed_misses
        )
