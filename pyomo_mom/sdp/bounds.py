"""Bounds that hold whatever the solver did.

For any duals Z in the cone, and r = cost - Aᵀ Z, every feasible y has

    cost·y + offset  ≥  offset - ⟨constant, Z⟩ + r·y.

So Z is moved into the cone, and the least value of r·y over the enclosure of y is added. Where the
enclosure is infinite, r is instead moved into a Gram matrix, which must stay semidefinite.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats, Ints, sums
from pyomo_mom.base.jit import kernel
from pyomo_mom.sdp.builtin.cones import cholesky, eigen
from pyomo_mom.sdp.builtin.lapack import N
from pyomo_mom.sdp.problem import Sdp, SdpSolution, SdpStatus


@dataclass(frozen=True, eq=False)
class Bound:
    """A lower bound, with the duals in the cone that prove it and the residual that they leave.

    It is +∞ for a proof of infeasibility. One that is not `safe` is an estimate from a solve that
    converged, with its residual charged only near the solver's own y.
    """

    value: float
    safe: bool
    duals: Floats
    residual: Floats


def least_value(residual: Floats, sdp: Sdp) -> float:
    """The minimum of residual·y over the enclosure of y."""
    ends = np.where(residual > 0, sdp.lower, sdp.upper)
    ends[residual == 0] = 0.0
    return float(residual @ ends)


def lower_bound(sdp: Sdp, solution: SdpSolution) -> Bound:
    """The best bound that the solution supports."""
    if not np.isfinite(solution.duals).all():
        return Bound(-math.inf, True, np.zeros_like(solution.duals), sdp.cost)
    with np.errstate(all="ignore"):
        if solution.status is SdpStatus.INFEASIBLE:
            feasibility = replace(sdp, cost=0 * sdp.cost, offset=0.0, offset_noise=0.0)
            ray = _safe_bound(feasibility, solution.duals)
            if ray.value > 0:
                return replace(ray, value=math.inf)
        bound = _safe_bound(sdp, solution.duals)
    size = np.abs(solution.y)
    converged = solution.status is SdpStatus.OPTIMAL
    if bound.value > -math.inf or not converged or size.max(initial=0) > tolerances.LARGEST_MOMENT:
        return bound
    reach = tolerances.UNSAFE_REACH * np.maximum(size, 1.0)
    near = replace(sdp, lower=np.maximum(sdp.lower, -reach), upper=np.minimum(sdp.upper, reach))
    return replace(_charged(near, _into_cone(sdp, solution.duals)), safe=False)


def with_margin(sdp: Sdp, margin: float) -> tuple[Sdp, Floats]:
    """An SDP whose duals, plus the array returned, are duals of this one with room to absorb."""
    wide = np.maximum(-sdp.lower, sdp.upper) > tolerances.WIDE_ENCLOSURE
    entries, _ = _homes(sdp, wide)
    blocks = sdp.positions[0]
    chosen = np.zeros(len(sdp.sizes), bool)
    chosen[blocks[entries - sdp.n_equalities]] = True
    room = margin * sdp.identity
    room[sdp.n_equalities :] *= chosen[blocks]
    offset = sdp.offset - float(sdp.constant @ room)
    return replace(sdp, cost=sdp.cost - sdp.matrix.T @ room, offset=offset), room


def _safe_bound(sdp: Sdp, duals: Floats) -> Bound:
    bound = _charged(sdp, _into_cone(sdp, duals))
    wide = np.maximum(-sdp.lower, sdp.upper) > tolerances.WIDE_ENCLOSURE
    if wide.any():
        absorbed = _absorbed(sdp, bound, wide)
        if absorbed is not None and absorbed.value > bound.value:
            return absorbed
    return bound


def _charged(sdp: Sdp, duals: Floats, absorbed: Ints | None = None) -> Bound:
    """Charge the residual and the rounding. That of `absorbed` lies within a Gram matrix's room."""
    weighted = sdp.weights * duals
    residual = sdp.cost - sdp.matrix.T @ weighted
    if absorbed is not None:
        residual[absorbed] = 0.0
    value = sdp.offset - float(sdp.constant @ weighted) + least_value(residual, sdp)
    size = np.abs(weighted)
    reach = np.minimum(np.maximum(-sdp.lower, sdp.upper), 1.0)
    terms = abs(sdp.offset) + size @ (np.abs(sdp.constant) + abs(sdp.matrix) @ reach)
    value -= tolerances.ROUNDING * terms + float((size * sdp.noise).sum()) + sdp.offset_noise
    return Bound(-math.inf if math.isnan(value) else float(value), True, duals, residual)


def _homes(sdp: Sdp, wanted: Ints) -> tuple[Ints, Ints]:
    """The entries of the cone that hold one wanted variable and no other, and that variable."""
    matrix = sdp.matrix
    entries = sdp.n_equalities + np.flatnonzero(np.diff(matrix.indptr[sdp.n_equalities :]) == 1)
    variables = matrix.indices[matrix.indptr[entries]]
    return entries[wanted[variables]], variables[wanted[variables]]


def _absorbed(sdp: Sdp, bound: Bound, wide: Ints) -> Bound | None:
    """Move the residual of the wide variables into the duals, if they stay in the cone."""
    entries, variables = _homes(sdp, wide)
    blocks, rows, columns = (part[entries - sdp.n_equalities] for part in sdp.positions)
    duals, residual = bound.duals.copy(), bound.residual
    slopes = sdp.matrix.data[sdp.matrix.indptr[entries]]
    # Each entry takes a share in proportion to the room that its diagonal suggests.
    diagonal = [duals[sdp.starts[blocks] + i * (i + 3) // 2] for i in (rows, columns)]
    room = np.sqrt(diagonal[0] * diagonal[1]) + 1e-300
    total = sums(variables, sdp.weights[entries] * slopes**2 * room, sdp.n_variables)
    duals[entries] += residual[variables] * slopes * room / total[variables]

    touched = np.unique(blocks)
    corners = sdp.starts[touched]
    is_constant = sdp.matrix.indptr[corners] == sdp.matrix.indptr[corners + 1]
    if not _restore(touched, is_constant, sdp.sizes, sdp.starts, duals):
        return None
    return _charged(sdp, duals, variables)


def _into_cone(sdp: Sdp, duals: Floats) -> Floats:
    duals = duals.copy()
    _shift(sdp.sizes, sdp.starts, duals)
    return duals


@kernel
def _load(duals: Floats, at: int, s: int, out: Floats) -> None:
    """A block, with so much taken off its diagonal that rounding cannot make it look definite."""
    for i in range(s):
        for j in range(i + 1):
            out[j * s + i] = duals[at + j]
        out[i * s + i] *= 1.0 - tolerances.ROUNDING * (s + 2)
        at += i + 1


@kernel
def _shift(sizes: Ints, starts: Ints, duals: Floats) -> None:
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
