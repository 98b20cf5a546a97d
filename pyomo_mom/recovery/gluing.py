"""Whole points from the cliques: by matching atoms, or by sampling, along the clique tree."""

import numpy as np
from scipy import sparse

from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats, Ints, Ragged, offsets
from pyomo_mom.base.clock import checkpoint
from pyomo_mom.base.jit import kernel
from pyomo_mom.recovery.atoms import Atoms, Moments, alike, moment_matrices
from pyomo_mom.sparsity.cliques import Cliques


def glue(atoms: Atoms, cliques: Cliques, most: int) -> tuple[Floats, bool]:
    """Match the cliques' atoms into up to `most` points, and tell whether those are exactly all.

    Each point takes, from clique after clique, the atoms that agree with what it already has. If
    none does, it takes the nearest.
    """
    if not atoms.several:
        return atoms.mean[None, :].copy(), True
    which = sorted(atoms.several)
    tables = [atoms.several[k] for k in which]
    starts = offsets(np.fromiter((table.size for table in tables), np.int64, len(tables)))
    checkpoint()
    points = np.empty((max(most, 1), cliques.n))
    points[0] = atoms.mean
    members = cliques.members.starts, cliques.members.items.astype(np.int64), cliques.shared
    count, exact = _match(np.array(which), starts, np.concatenate(tables, None), *members, points)
    return points[:count].copy(), bool(exact)


@kernel
def _match(
    which: Ints,
    starts: Ints,
    atoms: Floats,
    firsts: Ints,
    members: Ints,
    shared: Bools,
    points: Floats,
) -> tuple[int, bool]:
    """Fill `points` from the first one. Return their count, and whether they are exactly all.

    The atoms of clique `which[k]` lie one after another from `starts[k]`.
    """
    count, exact, taken = 1, True, np.empty(len(points), np.int64)
    for k in range(len(which)):
        first = firsts[which[k]]
        width = firsts[which[k] + 1] - first
        apart = np.empty((starts[k + 1] - starts[k]) // width)
        for p in range(count):
            nearest = 0
            for a in range(len(apart)):
                apart[a] = 0.0
                for j in range(width):
                    if shared[first + j]:
                        miss = abs(points[p, members[first + j]] - atoms[starts[k] + a * width + j])
                        apart[a] = apart[a] if miss <= apart[a] else miss
                nearest = a if apart[a] < apart[nearest] else nearest
            taken[p] = nearest
            exact = exact and apart[nearest] <= tolerances.ATOM_MATCH
            for a in range(len(apart)):
                if a != nearest and apart[a] <= tolerances.ATOM_MATCH:
                    if count == len(points):
                        exact = False
                    else:
                        for i in range(points.shape[1]):
                            points[count, i] = points[p, i]
                        taken[count] = a
                        count += 1
        for p in range(count):
            for j in range(width):
                if not shared[first + j]:
                    points[p, members[first + j]] = atoms[starts[k] + taken[p] * width + j]
    return count, exact


def sample(
    moments: Moments, mean: Floats, cliques: Cliques, count: int, rng: np.random.Generator
) -> Floats:
    """Draw points, as rows, from the Gaussian that has each clique's mean and covariance.

    With a clique's shared variables first, the inverse of its covariance's Cholesky factor turns
    its own variables into independent noise. All those rows form one triangular system.
    """
    from scipy.sparse.linalg import spsolve_triangular

    members, n = cliques.members, cliques.n
    fresh = members.items[~cliques.shared]
    place = np.full(n, -1)
    place[fresh] = np.arange(len(fresh))
    rows, columns, values = [], [], []
    for group, table in alike(cliques, 0 * members.lengths, members.lengths > 0):
        matrices, _ = moment_matrices(moments, table, 1)
        covariance = matrices[:, 1:, 1:] - matrices[:, 1:, :1] * matrices[:, :1, 1:]
        spectrum, vectors = np.linalg.eigh(covariance)
        floor = tolerances.RANK * np.maximum(spectrum[:, -1:], tolerances.RANK)
        order = place[table].argsort(axis=1)
        vectors = np.take_along_axis(vectors, order[:, :, None], axis=1)
        covariance = vectors * np.maximum(spectrum, floor)[:, None, :] @ vectors.swapaxes(1, 2)
        whiten = np.linalg.inv(np.linalg.cholesky(covariance))
        own = np.take_along_axis(
            Ragged(members.starts, ~cliques.shared).table(group), order, axis=1
        )
        which, i, j = (own[:, :, None] & np.tri(table.shape[1], dtype=bool)).nonzero()
        places = np.sort(place[table], axis=1)
        rows.append(places[which, i])
        columns.append(places[which, j])
        values.append(whiten[which, i, j])
    draws = np.tile(mean, (count, 1))
    if len(fresh):
        entries = np.concatenate(rows).astype(np.int32), np.concatenate(columns).astype(np.int32)
        system = sparse.csr_array((np.concatenate(values), entries), (len(fresh), len(fresh)))
        draws[:, fresh] += spsolve_triangular(system, rng.normal(size=(len(fresh), count))).T
    return np.nan_to_num(draws)
