"""Facial reduction by linear programs: leaving out the monomials that no identity can use.

Let L be zero on the objective and on the equations, and make every block diagonal and nonnegative.
Applied to an identity it gives Σ Lᵢᵢ·Gᵢᵢ = 0, so each Gram matrix G has zero rows where Lᵢᵢ > 0.
See Permenter and Parrilo, "Partial facial reduction: simplified, equivalent SDPs via approximations
of the PSD cone". Unlike `relaxation.pruning`, this sees what the decisions cannot make up for.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from pyomo_mom.algebra.normal_form import Grid
from pyomo_mom.base.arrays import Bools, offsets
from pyomo_mom.base.clock import Clock
from pyomo_mom.relaxation.assembly import MomentSdp, assemble
from pyomo_mom.sdp.problem import Sdp
from pyomo_mom.sparsity.layout import Layout


def reduced_sdp(layout: Layout, n: int, clock: Clock) -> MomentSdp:
    """Assemble a layout in n variables on the face that is left, without what is then empty."""
    useless = _useless(_assembled(layout, n).sdp, clock)
    blocks = replace(layout.blocks, bases=layout.blocks.bases.keep(~useless))
    values = np.concatenate([group.values for group in layout.groups.values()])
    needed = (layout.equations.lengths > 0) | (values != 0)
    return _assembled(layout.reduced(needed, blocks.take(blocks.bases.lengths > 0)), n)


def _assembled(layout: Layout, n: int) -> MomentSdp:
    far = np.full(n, np.inf)
    built = assemble(layout, Grid.none(n), -far, far)
    # No bound is read from this SDP, so its solver is to judge an iterate by the residuals alone.
    far = np.full(built.sdp.n_variables, np.inf)
    return replace(built, sdp=replace(built.sdp, lower=-far, upper=far))


def _useless(sdp: Sdp, clock: Clock) -> Bools:
    """Mark the basis items that such functionals expose, one after the other."""
    blocks, rows, columns = sdp.positions
    firsts = offsets(sdp.sizes)
    rows, columns = rows + firsts[blocks], columns + firsts[blocks]
    fixed = sparse.vstack([sparse.csr_array(sdp.cost[None]), sdp.matrix[: sdp.n_equalities]])
    entries, gone = sdp.matrix[sdp.n_equalities :], np.zeros(firsts[-1], bool)
    while not gone.all():
        clock.check()
        live = ~(gone[rows] | gone[columns])
        zero = sparse.vstack([fixed, entries[live & (rows != columns)]], format="csr")
        diagonal = live & (rows == columns)
        if not (exposed := _exposed(zero, entries[diagonal], clock)).any():
            break
        gone[rows[diagonal][exposed]] = True
    return gone


def _exposed(zero: sparse.csr_array, diagonal: sparse.csr_array, clock: Clock) -> Bools:
    """Find the most entries of `diagonal @ y` ≥ 0 that can be positive where `zero @ y` = 0."""
    zero.eliminate_zeros()
    while (alone := np.diff(zero.indptr) == 1).any():  # Most moments are zero at sight.
        free = np.bincount(zero.indices[zero.indptr[:-1][alone]], minlength=zero.shape[1]) == 0
        zero, diagonal = zero[~alone][:, free], diagonal[:, free]
    zero, exposed = zero[np.diff(zero.indptr) > 0], np.diff(diagonal.indptr) > 0
    count, n = int(exposed.sum()), zero.shape[1]
    if not count:
        return exposed
    found = linprog(
        np.append(np.zeros(n), -np.ones(count)),
        sparse.hstack([-diagonal[exposed], sparse.eye_array(count)]),
        np.zeros(count),
        sparse.hstack([zero, sparse.csr_array((zero.shape[0], count))]),
        np.zeros(zero.shape[0]),
        [(None, None)] * n + [(0, 1)] * count,
        options={"time_limit": max(clock.remaining, 0.0)},
    )
    exposed[exposed] = found.x[n:] > 0.5 if found.success else False
    return exposed
