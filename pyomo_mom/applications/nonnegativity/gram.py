"""The SDP of a polynomial identity, which has no box, and the Gram matrices in its duals."""

import numpy as np

from pyomo_mom.algebra.normal_form import Grid
from pyomo_mom.base.arrays import Floats, Ints, offsets
from pyomo_mom.relaxation.assembly import MomentSdp, assemble
from pyomo_mom.relaxation.pruning import prune
from pyomo_mom.sparsity.layout import Layout


def pruned_sdp(layout: Layout, n: int) -> MomentSdp:
    """Assemble a layout's SDP, without the basis monomials that no sum of squares can use.

    The n variables have no bounds beyond the layout's own rows. Some bases may be left empty.
    """
    return prune(assemble(layout, Grid.none(n), np.full(n, -np.inf), np.full(n, np.inf)))


def matrices(sizes: Ints, entries: Floats) -> list[Floats]:
    """Unpack symmetric matrices whose lower triangles, row by row, are the last of the entries."""
    starts = offsets(sizes * (sizes + 1) // 2)
    entries, found = entries[len(entries) - starts[-1] :], []
    for k, size in enumerate(sizes):
        matrix, (rows, columns) = np.zeros((size, size)), np.tril_indices(size)
        matrix[rows, columns] = matrix[columns, rows] = entries[starts[k] : starts[k + 1]]
        found.append(matrix)
    return found


def least_eigenvalues(sizes: Ints, entries: Floats) -> Floats:
    """Find the least eigenvalue of each of the `matrices`, all those of one size at once."""
    starts = offsets(sizes * (sizes + 1) // 2)
    entries, least = entries[len(entries) - starts[-1] :], np.zeros(len(sizes))
    for size in np.unique(sizes).tolist():
        own, (rows, columns) = (sizes == size).nonzero()[0], np.tril_indices(size)
        stack = np.zeros((len(own), size, size))
        stack[:, rows, columns] = entries[starts[own, None] + np.arange(len(rows))]
        least[own] = np.linalg.eigvalsh(stack)[:, 0]
    return least
