"""Moving a residual into the duals, for variables too wide to charge it to."""

import numpy as np
from scipy import sparse

from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats, Ints, sums
from pyomo_mom.base.jit import kernel
from pyomo_mom.sdp.problem import Sdp
from pyomo_mom.sdp.solvers.builtin.cones import cholesky, eigen
from pyomo_mom.sdp.solvers.builtin.lapack import N

PROJECTIONS = 4
MOST_PROJECTED = 3000
"""Past this many variables, the projection could take longer than the solve."""


def wide_variables(sdp: Sdp) -> Bools:
    return np.maximum(-sdp.lower, sdp.upper) > tolerances.WIDE_ENCLOSURE


def homes(sdp: Sdp, wanted: Bools) -> tuple[Ints, Ints]:
    """Find the entries of the cone that hold just one wanted variable, and that variable."""
    matrix = sdp.matrix
    entries = sdp.n_equalities + np.flatnonzero(np.diff(matrix.indptr[sdp.n_equalities :]) == 1)
    variables = matrix.indices[matrix.indptr[entries]]
    return entries[wanted[variables]], variables[wanted[variables]]


def into_cone(sdp: Sdp, duals: Floats) -> Floats:
    duals = duals.copy()
    shift_into_cone(sdp.sizes, sdp.starts, duals)
    return duals


def absorb(sdp: Sdp, duals: Floats) -> tuple[Floats, Bools] | None:
    """Find other duals in the cone, and the variables on which they leave only rounding."""
    wide = wide_variables(sdp)
    entries, variables = homes(sdp, wide)
    blocks, rows, columns = (part[entries - sdp.n_equalities] for part in sdp.positions)
    inside = sdp.sizes[blocks] > 1
    entries, variables, blocks = entries[inside], variables[inside], blocks[inside]
    housed = np.bincount(variables, minlength=len(wide)) > 0
    linear = wide & ~housed
    if linear.sum() > MOST_PROJECTED:
        return None
    duals = duals.copy()
    settled = _project(sdp, duals, linear) if linear.any() else linear

    # Each entry takes a share in proportion to the room that its diagonal suggests.
    residual = sdp.cost - sdp.matrix.T @ (sdp.weights * duals)
    slopes = sdp.matrix.data[sdp.matrix.indptr[entries]]
    diagonal = [
        duals[sdp.starts[blocks] + i * (i + 3) // 2] for i in (rows[inside], columns[inside])
    ]
    room = np.sqrt(diagonal[0] * diagonal[1]) + 1e-300
    total = sums(variables, sdp.weights[entries] * slopes**2 * room, sdp.n_variables)
    duals[entries] += residual[variables] * slopes * room / total[variables]
    touched = np.unique(blocks)
    corners = sdp.starts[touched]
    is_constant = sdp.matrix.indptr[corners] == sdp.matrix.indptr[corners + 1]
    if not _restore(touched, is_constant, sdp.sizes, sdp.starts, duals):
        return None
    return duals, housed | settled


def _project(sdp: Sdp, duals: Floats, wanted: Bools) -> Bools:
    """Change the duals of the scalar rows, each by as small a share as will clear the residual.

    What is left counts as nothing if it is within the rounding of the sum that it comes from.
    """
    from scipy.sparse.linalg import splu

    n = sdp.n_equalities
    scalars = np.append(np.arange(n), sdp.starts[:-1][sdp.sizes == 1])
    columns = sdp.matrix[:, wanted]
    rows, cost = columns[scalars], sdp.cost[wanted]
    for turn in range(PROJECTIONS + 1):
        weighted = sdp.weights * duals
        residual = cost - columns.T @ weighted
        sizes = np.abs(cost) + abs(columns).T @ np.abs(weighted)
        settled = np.abs(residual) <= tolerances.SCALING_NOISE * sizes
        if settled.all() or turn == PROJECTIONS:
            break
        old = duals[scalars]
        shares = sparse.diags_array(np.abs(old)) @ rows
        normal = sparse.csc_array(rows.T @ shares)
        normal += sparse.diags_array(tolerances.NEGLIGIBLE * normal.diagonal() + 1e-300)
        try:
            new = old + shares @ splu(normal, permc_spec="MMD_AT_PLUS_A").solve(residual)
        except RuntimeError:  # It is singular.
            break
        new[n:] = np.maximum(new[n:], 0.0)
        duals[scalars] = np.where(np.abs(new) > tolerances.VANISHED_DUAL * np.abs(old), new, 0.0)
    cleared = wanted.copy()
    cleared[wanted] = settled
    return cleared


@kernel
def _load(duals: Floats, at: int, s: int, out: Floats) -> None:
    """Unpack a block, with enough off its diagonal that rounding cannot make it look definite."""
    for i in range(s):
        for j in range(i + 1):
            out[j * s + i] = duals[at + j]
        out[i * s + i] *= 1.0 - tolerances.ROUNDING * (s + 2)
        at += i + 1


@kernel
def shift_into_cone(sizes: Ints, starts: Ints, duals: Floats) -> None:
    """Add to each block the least multiple of the identity that makes it semidefinite."""
    info = np.empty(1, np.int32)
    for b in range(len(sizes)):
        s, at = sizes[b], starts[b]
        if s == 1:
            duals[at] = max(duals[at], 0.0)
            continue
        a = np.empty(s * s)
        _load(duals, at, s, a)
        if not cholesky(a, s, info):
            values = np.empty(s)
            _load(duals, at, s, a)
            shift = np.inf
            if eigen(a, s, np.int64(N), values):
                shift = max(-values[0], 0.0) + tolerances.ROUNDING * s * abs(values[s - 1])
            for i in range(s):
                duals[at + i * (i + 3) // 2] += shift


@kernel
def _restore(blocks: Ints, may_raise: Ints, sizes: Ints, starts: Ints, duals: Floats) -> bool:
    """Make the blocks definite by raising only their first entries, which multiply constants."""
    info = np.empty(1, np.int32)
    for k in range(len(blocks)):
        s, at = sizes[blocks[k]], starts[blocks[k]]
        a = np.empty(s * s)
        step = tolerances.ROUNDING * (1.0 + abs(duals[at]))
        _load(duals, at, s, a)
        while not cholesky(a, s, info):
            if not may_raise[k] or step > 1.0:
                return False
            duals[at] += step
            step *= 3.0
            _load(duals, at, s, a)
    return True
