"""Whole points from the cliques: by matching atoms, or by sampling, along the clique tree."""

import numpy as np
from scipy import sparse

from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats, Ragged
from pyomo_mom.base.clock import checkpoint
from pyomo_mom.recovery.atoms import Atoms, Moments, alike, moment_matrices
from pyomo_mom.sparsity.cliques import Cliques


def glue(atoms: Atoms, cliques: Cliques, most: int) -> tuple[Floats, bool]:
    """Match the cliques' atoms into up to `most` points, and tell whether those are exactly all.

    Each point takes, from clique after clique, the atoms that agree with what it already has. If
    none does, it takes the nearest.
    """
    points, exact = atoms.mean[None, :].copy(), True
    starts = cliques.members.starts
    for k in sorted(atoms.several):
        checkpoint()
        own, members = atoms.several[k], cliques.members[k]
        shared = cliques.shared[starts[k] : starts[k + 1]]
        apart = np.abs(points[:, None, members[shared]] - own[:, shared]).max(axis=2, initial=0.0)
        nearest = apart.argmin(axis=1)
        matches = apart <= tolerances.ATOM_MATCH
        exact &= bool(matches.any(axis=1).all())
        matches[np.arange(len(points)), nearest] = False
        parents, others = matches.nonzero()
        room = most - len(points)
        exact &= len(parents) <= room
        if len(parents) and room:
            points = np.concatenate([points, points[parents[:room]]])
            nearest = np.append(nearest, others[:room])
        points[:, members[~shared]] = own[nearest][:, ~shared]
    return points, exact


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
