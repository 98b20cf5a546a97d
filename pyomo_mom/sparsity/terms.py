"""Term sparsity: within a block, only monomials whose product matters need to meet.

After Wang, Magron, Lasserre and Mai, "CS-TSSOS: Correlative and term sparsity for large-scale
polynomial optimization". Principal submatrices of a valid block are valid, so no choice made here
can give a wrong bound.
"""

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.base.arrays import Ragged
from pyomo_mom.sparsity.cliques import chordal_cliques
from pyomo_mom.sparsity.layout import Layout

MERGE = 0.15
"""Sub-blocks that overlap heavily cost more than their union."""


def split_by_terms(layout: Layout, support: mono.Monomials, steps: int) -> Layout:
    """Split the blocks by `steps` rounds of support extension and chordal extension.

    The support starts as the given monomials and the squares of the bases.
    """
    blocks, equations = layout.blocks, layout.equations
    basis = blocks.bases.items
    _, rows, columns = blocks.pairs()
    entries, products, _ = blocks.terms()
    count = len(basis)
    support = mono.stack(support, mono.multiply(basis, basis))
    for _ in range(steps):
        table = support[mono.classes(support)[0]]
        needed = np.bincount(entries, mono.find(table, products) >= 0, len(rows)) > 0
        needed |= rows == columns
        ends = np.column_stack([rows[needed], columns[needed]])
        edges = Ragged.sets(np.arange(len(ends)).repeat(2), ends.ravel(), len(ends))
        split = blocks.split(chordal_cliques(edges, count, MERGE).members)
        touched = mono.find(table, equations.monomials) >= 0
        kept = np.bincount(equations.owners, touched, len(equations)) > 0
        support = mono.stack(table, split.terms()[1], equations.take(kept).monomials)
    return layout.reduced(kept, split)
