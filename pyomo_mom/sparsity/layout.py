"""A layout: the blocks and equations that a relaxation imposes on a linear functional L.

Every job states its relaxation as a layout, and `relaxation.assembly` turns that into an SDP.
Blocks and equations remember which constraints made them, so that their duals can be read back.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.base.arrays import Bools, Floats, Ints, Ragged, spans
from pyomo_mom.sdp.problem import triangles


@dataclass(frozen=True, eq=False)
class Blocks:
    """Block k is the matrix L(g·b·bᵀ) ⪰ 0, for g = `multipliers[k]` and the monomials `bases[k]`.

    With g = 1 it is a moment matrix, and with the basis {1} it is the scalar L(g) ≥ 0.

    `provenance[k]` says why g ≥ 0. It writes g as a polynomial with positive coefficients in the
    problem's bounds, inequalities and integrality cuts, which `relaxation.factors` numbers. A
    block whose provenance is zero or absent is left out of certificates.
    """

    multipliers: Polynomials
    bases: Ragged
    provenance: Polynomials | None = None

    @staticmethod
    def scalars(multipliers: Polynomials, provenance: Polynomials | None = None) -> Blocks:
        """Make the inequalities L(g) ≥ 0."""
        count = len(multipliers)
        return Blocks(multipliers, Ragged(np.arange(count + 1), mono.ones(count)), provenance)

    @staticmethod
    def moment_matrices(bases: Ragged) -> Blocks:
        """Make the blocks L(b·bᵀ) ⪰ 0."""
        ones = Polynomials.constants(np.ones(len(bases)))
        return Blocks(ones, bases, ones)

    @staticmethod
    def stack(*parts: Blocks) -> Blocks:
        width = max(part.bases.items.shape[1] for part in parts)
        bases = [Ragged(p.bases.starts, mono.widened(p.bases.items, width)) for p in parts]
        known = [p.provenance or Polynomials.constants(np.zeros(len(p))) for p in parts]
        multipliers = Polynomials.stack(*(part.multipliers for part in parts))
        return Blocks(multipliers, Ragged.stack(*bases), Polynomials.stack(*known))

    def __len__(self) -> int:
        return len(self.bases)

    def take(self, which: Ints, bases: Ragged | None = None) -> Blocks:
        """Select blocks by an index array or a mask, and optionally give them other bases."""
        bases = self.bases.take(which) if bases is None else bases
        provenance = None if self.provenance is None else self.provenance.take(which)
        return Blocks(self.multipliers.take(which), bases, provenance)

    def split(self, groups: Ragged) -> Blocks:
        """Take the principal submatrices on groups of basis items, each group from one block."""
        sources = self.bases.owners[groups.items[groups.starts[:-1]]]
        return self.take(sources, replace(groups, items=self.bases.items[groups.items]))

    def pairs(self) -> tuple[Ints, Ints, Ints]:
        """List the entries of the lower triangles: the block of each, and its two basis items."""
        blocks, rows, columns = triangles(self.bases.lengths)
        starts = self.bases.starts[blocks]
        return blocks, starts + rows, starts + columns

    def terms(self) -> tuple[Ints, mono.Monomials, Floats]:
        """Expand every entry into terms: the entry's number, the monomial and the coefficient."""
        blocks, rows, columns = self.pairs()
        g, basis = self.multipliers, mono.trimmed(self.bases.items)
        entries, terms = spans(g.starts[blocks], g.lengths[blocks])
        products = mono.multiply(basis[rows[entries]], basis[columns[entries]], g.monomials[terms])
        return entries, products, g.coefficients[terms]


@dataclass(frozen=True, eq=False)
class Equations:
    """A group of equations L(`polynomials`) = `values`, which hold up to their rounding `noise`.

    `allowed_misses` says by how much each may be violated at a point that counts as feasible.
    Equation k is the problem's equality `sources[k]` times the monomial `cofactors[k]`, or has
    the source -1.
    """

    polynomials: Polynomials
    values: Floats
    noise: Floats
    allowed_misses: Floats
    sources: Ints
    cofactors: mono.Monomials

    @staticmethod
    def of(polynomials: Polynomials, noise: Floats | float = 0.0, value: float = 0.0) -> Equations:
        """Make equations that do not come from the problem's equalities."""
        count = len(polynomials)
        zeros, sources = np.zeros(count), np.full(count, -1)
        return Equations(
            polynomials, zeros + value, zeros + noise, zeros, sources, mono.ones(count)
        )

    def __len__(self) -> int:
        return len(self.polynomials)

    def take(self, which: Ints) -> Equations:
        """Select equations by an index array or a mask."""
        arrays = self.values, self.noise, self.allowed_misses, self.sources, self.cofactors
        return Equations(self.polynomials.take(which), *(array[which] for array in arrays))


@dataclass(frozen=True, eq=False)
class Layout:
    """Minimize L(objective) subject to the blocks and the named `groups` of equations.

    L is linear, and L(1) = 1 unless `assemble` is told otherwise. Measures on cliques agree on
    their overlaps simply by sharing monomials. A measure that is apart from the others has a
    variable of its own for its mass: every polynomial about it is multiplied by that variable,
    which occurs in no basis.

    There is at least one group, which may be empty. The duals of a group are `duals[span(name)]`.
    """

    objective: Polynomials
    blocks: Blocks
    groups: Mapping[str, Equations]

    @cached_property
    def equations(self) -> Polynomials:
        """The polynomials of all groups, in the order of the SDP's rows."""
        return Polynomials.stack(*(group.polynomials for group in self.groups.values()))

    @property
    def allowed_misses(self) -> Floats:
        return np.concatenate([group.allowed_misses for group in self.groups.values()])

    def span(self, name: str) -> slice:
        """Locate a group among the SDP's rows, and so among its duals."""
        before = list(self.groups)[: list(self.groups).index(name)]
        start = sum(len(self.groups[other]) for other in before)
        return slice(start, start + len(self.groups[name]))

    def with_equations(self, name: str, equations: Equations) -> Layout:
        """Add a group of equations under a new name."""
        if name in self.groups:
            raise ValueError(f"the layout already has equations named {name!r}")
        return replace(self, groups={name: equations, **self.groups})

    def with_blocks(self, more: Blocks) -> Layout:
        """Append blocks."""
        return replace(self, blocks=Blocks.stack(self.blocks, more))

    def reduced(self, kept: Bools, blocks: Blocks) -> Layout:
        """Keep only the `equations` of a mask, and replace the blocks."""
        groups = {name: group.take(kept[self.span(name)]) for name, group in self.groups.items()}
        return Layout(self.objective, blocks, groups)
