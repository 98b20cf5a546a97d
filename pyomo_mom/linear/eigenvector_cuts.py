"""Linear cuts from the semidefinite relaxation: (v·(1, x))² ≥ 0, written in the lifted columns."""

import numpy as np

from pyomo_mom.base.arrays import Floats
from pyomo_mom.linear.lifting.lifted import Lifted
from pyomo_mom.linear.solving.program import Rows

LARGEST_CLIQUE, MOST_CLIQUES = 5, 200
"""Larger cliques give dense cuts, which slow the LPs. They are left to the SDPs."""


class EigenvectorCuts:
    """Has the columns of the order-1 moment matrix of some cliques. Padding and the 1 are -1."""

    def __init__(self, lifted: Lifted) -> None:
        x, y, results = (part.tolist() for part in lifted.pairs)
        column = dict(zip(zip(x, y, strict=True), results, strict=True))
        neighbours: dict[int, set[int]] = {i: set() for i in x if (i, i) in column}
        edges = [(i, j) for i, j in column if i < j and i in neighbours and j in neighbours]
        for i, j in edges:
            neighbours[i].add(j)
            neighbours[j].add(i)
        tables, covered = list[np.ndarray](), set[tuple[int, int]]()
        for i, j in edges:
            if (i, j) in covered or lifted.binary[[i, j]].all() or len(tables) == MOST_CLIQUES:
                continue
            clique, shared = [i, j], neighbours[i] & neighbours[j]
            while shared and len(clique) < LARGEST_CLIQUE:
                clique.append(min(shared))
                shared &= neighbours[clique[-1]]
            covered.update((a, b) for a in clique for b in clique)
            table, own = np.full((LARGEST_CLIQUE + 1,) * 2, -1), slice(1, 1 + len(clique))
            table[0, own] = table[own, 0] = clique
            table[own, own] = [[column[a, b] for b in clique] for a in clique]
            tables.append(table)
        self.columns = np.array(tables, np.int64).reshape(-1, *(LARGEST_CLIQUE + 1,) * 2)

    def at(self, point: Floats) -> Rows:
        """Write the cut of each moment matrix's least eigenvector at a point."""
        matrices = np.where(self.columns >= 0, point[self.columns], 0.0)
        matrices[:, 0, 0] = 1.0
        units = np.sqrt(1 + np.abs(matrices.diagonal(axis1=1, axis2=2)))
        vectors = np.linalg.eigh(matrices / units[:, None] / units[..., None])[1][..., 0] / units
        weights = vectors[:, None] * vectors[..., None]
        rows = np.indices(weights.shape)[0].ravel()
        return Rows.of([(rows, self.columns.ravel(), weights.ravel())], -weights[:, 0, 0])
