"""Equalities h = 0, as the equations L(h·m) = 0 and as smaller bases.

The multiples of h are in the kernel of every block, which leaves the SDP no interior, and many of
the equations repeat each other. Gaussian elimination finds both. It only ever chooses what to
leave out, so its rounding can weaken a bound but cannot make it wrong.
"""

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.normal_form import Grid
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats, Ints, Ragged, locate, offsets
from pyomo_mom.base.clock import STRETCH, checkpoint
from pyomo_mom.base.jit import fast_kernel
from pyomo_mom.sparsity.cliques import Cliques


def equations(
    equalities: Polynomials, cliques: Cliques, orders: Ints, grid: Grid
) -> tuple[Polynomials, Ints, mono.Monomials]:
    """Choose independent multiples h·m within the cliques' degrees. Also return each h and m.

    An equality in no clique gives L(h) = 0 alone.
    """
    which, homes = cliques.containing(equalities.supports)
    fits = equalities.degrees[which] <= 2 * orders[homes]
    which, homes = which[fits], homes[fits]
    loose = (np.bincount(which, minlength=len(equalities)) == 0).nonzero()[0]
    if not len(which):
        return equalities, loose, mono.ones(len(loose))
    found = _multiples(equalities, which, homes, cliques, 2 * orders, grid)
    sources, cofactors, groups, labels, rows = found
    pivots, _ = _echelon(rows, groups)
    # Every clique takes its rows in one common order, so a row that any can spare is spare.
    spare = np.bincount(labels, pivots < 0) > 0
    kept = np.unique(labels, return_index=True)[1][~spare]
    cofactors = mono.stack(cofactors[kept], mono.ones(len(loose)))
    multiples = Polynomials.stack(rows.take(kept), equalities.take(loose))
    return multiples, np.append(sources[kept], loose), cofactors


def reduced_bases(equalities: Polynomials, cliques: Cliques, degrees: Ints, grid: Grid) -> Ragged:
    """List each clique's monomials up to its degree, but for those that equalities determine."""
    bases = mono.bases(cliques.members, degrees, grid.caps)
    if equalities.degrees.min(initial=1 << 30) > degrees.max(initial=0):
        return bases
    which, homes = cliques.containing(equalities.supports)
    _, _, groups, _, rows = _multiples(equalities, which, homes, cliques, degrees, grid)
    pivots, columns = _echelon(rows, groups)
    groups, pivots = groups[pivots >= 0], columns[pivots[pivots >= 0]]
    key = mono.keys(mono.stack(bases.items, pivots), np.append(bases.owners, groups))
    count = len(bases.items)
    return bases.keep((locate(np.sort(key[count:]), key[:count]) < 0) | (bases.items[:, -1] < 0))


def _multiples(
    equalities: Polynomials, which: Ints, homes: Ints, cliques: Cliques, degrees: Ints, grid: Grid
) -> tuple[Ints, mono.Monomials, Ints, Ints, Polynomials]:
    """List the products h·m by clique and degree: h, m, the clique, a label of (h, m), and h·m."""
    room = degrees[homes] - equalities.degrees[which]
    factors = mono.bases(cliques.members.take(homes), room, grid.caps)
    sources, groups = which[factors.owners], homes[factors.owners]
    total = mono.degrees(factors.items) + equalities.degrees[sources]
    _, labels = mono.classes(factors.items, total * len(equalities) + sources)
    order = np.lexsort((labels, groups))
    rows = equalities.take(sources[order]) * Polynomials.of_monomials(factors.items[order])
    return sources[order], factors.items[order], groups[order], labels[order], grid.reduce(rows)


def _echelon(rows: Polynomials, groups: Ints) -> tuple[Ints, mono.Monomials]:
    """Find each row's pivot monomial, or -1 if the row depends on earlier ones of its group."""
    firsts, columns = mono.classes(rows.monomials, groups[rows.owners])
    count = int(groups.max(initial=-1)) + 1
    row_starts = offsets(np.bincount(groups, minlength=count))
    column_starts = offsets(np.bincount(groups[rows.owners[firsts]], minlength=count))
    monomials = rows.monomials[firsts]
    # High degrees are preferred as pivots, so that the basis keeps the low ones.
    weights = 30.0 ** mono.degrees(monomials)
    pivots = np.full(len(rows), -1)
    heights, widths = np.diff(row_starts), np.diff(column_starts)
    table = np.empty(((np.minimum(heights, widths) + 1) * widths).max(initial=0))
    used, progress = np.empty(2 * heights.max(initial=0), np.int64), np.zeros(3, np.int64)
    matrix = row_starts, column_starts, rows.starts, columns, rows.coefficients
    while progress[0] < count:
        checkpoint()
        _eliminate(*matrix, weights, pivots, table, used, progress, STRETCH)
    return pivots, monomials


@fast_kernel
def _eliminate(
    row_starts: Ints,
    column_starts: Ints,
    starts: Ints,
    columns: Ints,
    values: Floats,
    weights: Floats,
    pivots: Ints,
    table: Floats,
    used: Ints,
    progress: Ints,
    budget: int,
) -> None:
    """Eliminate for about `budget` steps. `progress` is the group, the row and the rank reached."""
    rank = progress[2]
    for g in range(progress[0], len(row_starts) - 1):
        left, width = column_starts[g], column_starts[g + 1] - column_starts[g]
        for r in range(max(row_starts[g], progress[1]), row_starts[g + 1]):
            if budget < 0:
                progress[0], progress[1], progress[2] = g, r, rank
                return
            budget -= 2 * width + rank
            row, size = table[rank * width : (rank + 1) * width], 0.0
            for c in range(width):
                row[c] = 0.0
            for t in range(starts[r], starts[r + 1]):
                row[columns[t] - left] = values[t]
                size = max(size, abs(values[t]))
            for k in range(rank):
                factor, earlier = row[used[2 * k]], table[k * width :]
                if factor != 0:
                    size = max(size, abs(factor))
                    budget -= used[2 * k + 1]
                    for c in range(used[2 * k + 1]):
                        row[c] -= factor * earlier[c]
                    row[used[2 * k]] = 0.0
            best, merit, end = -1, 0.0, 0
            for c in range(width):
                if abs(row[c]) > tolerances.DEPENDENCE * size:
                    end = c + 1
                    if abs(row[c]) * weights[left + c] >= merit:
                        best, merit = c, abs(row[c]) * weights[left + c]
            if best >= 0:
                inverse = 1 / row[best]
                for c in range(end):
                    row[c] *= inverse
                pivots[r], used[2 * rank], used[2 * rank + 1] = left + best, best, end
                rank += 1
        rank = 0
    progress[0] = len(row_starts) - 1
