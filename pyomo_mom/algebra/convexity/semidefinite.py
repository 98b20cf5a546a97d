"""Proves that a sparse symmetric matrix is positive semidefinite, block by block."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from pyomo_mom.algebra.roundoff import EXACT_SPAN, last_bits
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats, Ragged, maxima
from pyomo_mom.base.clock import checkpoint

LARGEST_DENSE = 300
"""A larger block is factorized as a sparse matrix, and its eigenvalues are not computed."""

INVERSE_ITERATIONS = 8


def diagonal_minorant(matrix: sparse.csr_array) -> Floats:
    """Find d for which matrix - diag(d) is positive semidefinite, whatever the rounding.

    It is positive on a block that is clearly definite, and zero or slightly negative on a singular
    one. On an indefinite block it is -∞.
    """
    diagonal = matrix.diagonal()
    off = sparse.csr_array(matrix - sparse.diags_array(diagonal))
    off.eliminate_zeros()
    count, blocks = connected_components(off, directed=False)
    minorant = _by_dominance(diagonal, off)
    due = maxima(blocks, ~(minorant > 0), count) & ~maxima(blocks, ~(diagonal > 0), count)
    dominant = ~maxima(blocks, ~(minorant >= 0), count)
    least = np.full(count, -np.inf)
    if due.any():
        scales = sparse.diags_array(1 / np.sqrt(np.where(due[blocks], diagonal, np.inf)))
        members = Ragged.grouped(blocks, np.arange(len(blocks)), count).take(due)
        least[due] = _least_eigenvalues(sparse.csr_array(scales @ off @ scales), members)
    chosen = (least > 0) | (~dominant & (least > -tolerances.CONVEXITY))
    minorant[~dominant[blocks]] = -np.inf
    minorant[chosen[blocks]] = least[blocks][chosen[blocks]] * diagonal[chosen[blocks]]
    return minorant


def _by_dominance(diagonal: Floats, off: sparse.csr_array) -> Floats:
    """Subtract each row's other entries from its diagonal, as in Gershgorin's theorem."""
    lengths = np.diff(off.indptr)
    total = abs(off).sum(axis=1)
    owners = np.arange(len(diagonal)).repeat(lengths)
    steps = -maxima(owners, -last_bits(off.data), len(diagonal), -np.inf)
    rounding = tolerances.ROUNDING * lengths * total * (total > EXACT_SPAN * steps)
    margin: Floats = (diagonal - total - rounding) * (1 - tolerances.ROUNDING * (lengths > 0))
    return margin


def _least_eigenvalues(off: sparse.csr_array, members: Ragged) -> Floats:
    """Bound the least eigenvalue of each block of I + off from below."""
    least = np.full(len(members), -np.inf)
    for size in np.unique(members.lengths).tolist():
        own = np.flatnonzero(members.lengths == size)
        table = members.table(own)
        if size > LARGEST_DENSE:
            least[own] = [_by_factorization(off[nodes][:, nodes]) for nodes in table]
            continue
        checkpoint(1e-9 * len(own) * size**3)
        entries = off[table.ravel()][:, table.ravel()].tocoo()
        dense = np.tile(np.eye(size), (len(own), 1, 1))
        dense[entries.row // size, entries.row % size, entries.col % size] = entries.data
        # No entry of a semidefinite matrix with a unit diagonal passes 1.
        values = np.linalg.eigvalsh(np.nan_to_num(dense, nan=2.0).clip(-2.0, 2.0))
        least[own] = values[:, 0] - tolerances.ROUNDING * (size + 2) * values[:, -1]
    return least


def _by_factorization(off: sparse.csr_array) -> float:
    """Estimate the least eigenvalue of I + off by inverse iteration, and prove half of it."""
    unit = sparse.eye_array(off.shape[0], format="csr")
    matrix = off + unit

    def prove(shift: float) -> tuple[float, sparse.linalg.SuperLU | None]:
        """Write matrix - shift·I as R'R plus a residual, whose norm is charged."""
        checkpoint()
        try:
            lu = splu(
                sparse.csc_array(matrix - shift * unit),
                permc_spec="MMD_AT_PLUS_A",
                diag_pivot_thresh=0.0,
                options={"SymmetricMode": True},
            )
        except RuntimeError:  # It is singular.
            return -np.inf, None
        pivots, order = lu.U.diagonal(), lu.perm_c.argsort()
        if not (pivots > 0).all():
            return -np.inf, None
        root = sparse.csr_array(sparse.diags_array(pivots**-0.5) @ lu.U)
        residual = (matrix - shift * unit)[order][:, order] - root.T @ root
        sizes = abs(root).T @ abs(root).sum(axis=1)
        rounding = tolerances.ROUNDING * (2 + np.bincount(root.indices)) * sizes
        return shift - float((abs(residual).sum(axis=1) + rounding).max()), lu

    bound, lu = prove(-tolerances.CONVEXITY / 100)
    if lu is None:
        return -np.inf
    vector = np.random.default_rng(0).standard_normal(off.shape[0])
    for _ in range(INVERSE_ITERATIONS):
        vector = lu.solve(vector / np.linalg.norm(vector))
    estimate = float(vector @ (matrix @ vector) / (vector @ vector))
    return max(bound, prove(estimate / 2)[0]) if estimate > tolerances.CONVEXITY / 100 else bound
