"""Sign symmetry: flips of signs that change no polynomial split every block, at no loss.

Averaged over the flips, a measure keeps its cost, and the moments that a flip negates are zero.
"""

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.base.arrays import Bools, Ints, Ragged, run_starts
from pyomo_mom.base.clock import checkpoint
from pyomo_mom.sparsity.layout import Layout

MOST_PARITIES = 20_000
"""Past this many coupled terms, elimination over GF(2) is not tried."""


def signatures(monomials: mono.Monomials, flippable: Bools) -> Ints:
    """Find the sign symmetries of the monomials, by Gaussian elimination over GF(2).

    Each variable gets a word, whose bit k says whether symmetry k flips it.
    The symmetries are random members of the group, so with near certainty they generate it.
    """
    counts, last = mono.powers(monomials)
    terms, places = (last & (counts % 2 == 1)).nonzero()
    odd = Ragged.grouped(terms, monomials[terms, places], len(monomials))
    free = flippable.copy()
    for _ in range(20):  # A variable that is a term's only odd one cannot flip.
        odd = odd.keep(free[odd.items])
        lone = odd.items[odd.starts[:-1][odd.lengths == 1]]
        if not len(lone):
            break
        free[lone] = False
    odd = odd.keep(free[odd.items])
    odd = odd.take(odd.lengths > 0)
    if not free.any() or len(odd) > MOST_PARITIES:
        return np.zeros(len(free), np.int64)

    pivots: dict[int, set[int]] = {}
    for k in range(len(odd)):
        checkpoint()
        row = set(odd[k].tolist())
        while row and (top := max(row)) in pivots:
            row ^= pivots[top]
        if row:
            pivots[top] = row
    words = np.random.default_rng(0).integers(1, 1 << 62, len(free)) * free
    for top in sorted(pivots):
        words[top] ^= np.bitwise_xor.reduce(words[list(pivots[top])])
    return words


def split_by_signs(layout: Layout, words: Ints) -> Layout:
    """Split each block by how its monomials change sign, and drop the equations that negate."""

    def signature(monomials: mono.Monomials) -> Ints:
        return np.bitwise_xor.reduce(np.append(words, 0)[monomials], axis=1)

    bases, equations = layout.blocks.bases, layout.equations
    kinds = signature(bases.items)
    order = np.lexsort((kinds, bases.owners))
    firsts = (run_starts(kinds[order]) | run_starts(bases.owners[order])).nonzero()[0]
    blocks = layout.blocks.split(Ragged(np.append(firsts, len(order)), order))
    kept = np.bincount(equations.owners, signature(equations.monomials) != 0, len(equations)) == 0
    return layout.reduced(kept, blocks)
