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
from pyomo_mom.base.arrays import Bools, Floats
from pyomo_mom.sdp.absorption import absorb, homes, into_cone, wide_variables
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
    """Minimize residual·y over the enclosure of y."""
    ends = np.where(residual > 0, sdp.lower, sdp.upper)
    ends[residual == 0] = 0.0
    return float(residual @ ends)


def lower_bound(sdp: Sdp, solution: SdpSolution) -> Bound:
    """Compute the best bound that the solution supports."""
    if not np.isfinite(solution.duals).all():
        return Bound(-math.inf, True, np.zeros_like(solution.duals), sdp.cost)
    with np.errstate(all="ignore"):
        if solution.status is SdpStatus.INFEASIBLE:
            feasibility = replace(sdp, cost=0 * sdp.cost, offset=0.0, offset_noise=0.0)
            ray = _safe_bound(feasibility, solution.duals)
            if not ray.value > 0:  # Among parallel rows, the solver's traces cannot be absorbed.
                sizes = np.abs(solution.duals)
                large = sizes > tolerances.SDP_ACCURACY * sizes.max(initial=0.0)
                ray = _safe_bound(feasibility, solution.duals * large)
            if ray.value > 0:
                return replace(ray, value=math.inf)
        bound = _safe_bound(sdp, solution.duals)
    size = np.abs(solution.y)
    converged = solution.status is SdpStatus.OPTIMAL
    if bound.value > -math.inf or not converged or size.max(initial=0) > tolerances.LARGEST_MOMENT:
        return bound
    reach = tolerances.UNSAFE_REACH * np.maximum(size, 1.0)
    near = replace(sdp, lower=np.maximum(sdp.lower, -reach), upper=np.minimum(sdp.upper, reach))
    return replace(_charged(near, into_cone(sdp, solution.duals)), safe=False)


def less_feasibility_margin(
    sdp: Sdp, bound: Bound, allowed_misses: Floats, allowance: float
) -> Bound:
    """Lower the bound by Σ|dual|·allowed miss over the equalities, beyond an allowance."""
    loss = float(np.abs(bound.duals[: len(allowed_misses)]) @ allowed_misses)
    if bound.value < math.inf:
        return replace(bound, value=bound.value - max(loss - allowance, 0.0))
    margin = least_value(bound.residual, sdp) - sdp.constant @ (sdp.weights * bound.duals)
    return bound if margin > loss else replace(bound, value=-math.inf)


def with_margin(sdp: Sdp, margin: float) -> tuple[Sdp, Floats]:
    """Shift the cost, so that the new duals plus the array returned are interior duals here."""
    entries, _ = homes(sdp, wide_variables(sdp))
    blocks = sdp.positions[0]
    chosen = np.zeros(len(sdp.sizes), bool)
    chosen[blocks[entries - sdp.n_equalities]] = True
    room = margin * sdp.identity
    room[sdp.n_equalities :] *= chosen[blocks]
    offset = sdp.offset - float(sdp.constant @ room)
    return replace(sdp, cost=sdp.cost - sdp.matrix.T @ room, offset=offset), room


def _safe_bound(sdp: Sdp, duals: Floats) -> Bound:
    bound = _charged(sdp, into_cone(sdp, duals))
    if wide_variables(sdp).any() and (absorbed := absorb(sdp, bound.duals)):
        return max(bound, _charged(sdp, *absorbed), key=lambda proof: proof.value)
    return bound


def _charged(sdp: Sdp, duals: Floats, absorbed: Bools | None = None) -> Bound:
    """Charge the residual and the rounding. That of the variables `absorbed` is gone."""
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
