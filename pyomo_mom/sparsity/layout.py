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
from pyomo_mom.algebra.matrices.inequalities import NO_MATRICES, Matrices
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.base.arrays import Bools, Floats, Ints, Ragged, offsets, spans
from pyomo_mom.sdp.problem import triangles


@dataclass(frozen=True, eq=False)
class Blocks:
    """Block k is the matrix L(g·b·bᵀ) ⪰ 0, for g = `multipliers[k]` and the monomials `bases[k]`.

    With g = 1 it is a moment matrix, and with the basis {1} it is the scalar L(g) ≥ 0.

    `provenance[k]` says why g ≥ 0. It writes g as a polynomial with positive coefficients in the
    problem's bounds, inequalities and integrality cuts, which `relaxation.factors` numbers. A
    block whose provenance is zero or absent is left out of certificates.

    A block may instead be L(M ⊗ b·bᵀ) ⪰ 0 for one of the `matrices`, and then has g = 1. Each of
    its basis items is a monomial on one of M's `lines`. In any other block the line is -1.
    """

    multipliers: Polynomials
    bases: Ragged
    provenance: Polynomials | None = None
    matrices: Matrices = NO_MATRICES
    lines: Ints | None = None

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
    def localizing(matrices: Matrices, which: Ints, bases: Ragged | None = None) -> Blocks:
        """Make the blocks L(M ⊗ b·bᵀ) ⪰ 0 for some matrices, or with no bases L(M) ⪰ 0."""
        plain, sizes = Blocks.scalars(Polynomials.constants(np.ones(len(which)))), matrices.sizes
        bases = plain.bases if bases is None else bases
        blocks, lines = spans(offsets(sizes)[which], sizes[which])
        copies = bases.take(blocks)
        items = Ragged(offsets(sizes[which] * bases.lengths), copies.items)
        return Blocks(plain.multipliers, items, None, matrices, lines[copies.owners])

    @staticmethod
    def stack(*parts: Blocks) -> Blocks:
        width = max(part.bases.items.shape[1] for part in parts)
        bases = [Ragged(p.bases.starts, mono.widened(p.bases.items, width)) for p in parts]
        known = [p.provenance or Polynomials.constants(np.zeros(len(p))) for p in parts]
        multipliers = Polynomials.stack(*(part.multipliers for part in parts))
        blocks = Blocks(multipliers, Ragged.stack(*bases), Polynomials.stack(*known))
        if all(part.lines is None for part in parts):
            return blocks
        firsts = offsets(np.array([part.matrices.sizes.sum() for part in parts]))
        lines = [
            np.full(len(p.bases.items), -1) if p.lines is None else p.lines + k * (p.lines >= 0)
            for p, k in zip(parts, firsts, strict=False)
        ]
        matrices = Matrices.stack(*(part.matrices for part in parts))
        return replace(blocks, matrices=matrices, lines=np.concatenate(lines))

    def __len__(self) -> int:
        return len(self.bases)

    def take(self, which: Ints, bases: Ragged | None = None) -> Blocks:
        """Select blocks by indices or a mask. Those without a matrix can be given other bases."""
        lines = None
        if bases is None and self.lines is not None:
            lines = replace(self.bases, items=self.lines).take(which).items
        bases = self.bases.take(which) if bases is None else bases
        provenance = None if self.provenance is None else self.provenance.take(which)
        return Blocks(self.multipliers.take(which), bases, provenance, self.matrices, lines)

    def keep(self, items: Bools) -> Blocks:
        """Take the principal submatrices on a mask of basis items. Every block keeps its index."""
        lines = None if self.lines is None else self.lines[items]
        return replace(self, bases=self.bases.keep(items), lines=lines)

    def split(self, groups: Ragged) -> Blocks:
        """Take the principal submatrices on groups of basis items, each group from one block."""
        sources = self.bases.owners[groups.items[groups.starts[:-1]]]
        blocks = self.take(sources, replace(groups, items=self.bases.items[groups.items]))
        return blocks if self.lines is None else replace(blocks, lines=self.lines[groups.items])

    def pairs(self) -> tuple[Ints, Ints, Ints]:
        """List the entries of the lower triangles: the block of each, and its two basis items."""
        blocks, rows, columns = triangles(self.bases.lengths)
        starts = self.bases.starts[blocks]
        return blocks, starts + rows, starts + columns

    def terms(self) -> tuple[Ints, mono.Monomials, Floats]:
        """Expand every entry into terms: the entry's number, the monomial and the coefficient."""
        blocks, rows, columns = self.pairs()
        g, basis = self.multipliers, mono.trimmed(self.bases.items)
        if self.lines is not None:
            first, second = self.lines[rows], self.lines[columns]
            blocks = np.where(first < 0, blocks, len(g) + self.matrices.locate(first, second))
            g = Polynomials.stack(g, self.matrices.entries)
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

    @staticmethod
    def stack(*parts: Equations) -> Equations:
        arrays = zip(
            *((p.values, p.noise, p.allowed_misses, p.sources) for p in parts), strict=True
        )
        values, noise, misses, sources = map(np.concatenate, arrays)
        polynomials = Polynomials.stack(*(part.polynomials for part in parts))
        cofactors = mono.stack(*(part.cofactors for part in parts))
        return Equations(polynomials, values, noise, misses, sources, cofactors)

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
