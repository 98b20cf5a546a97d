"""One relaxation, built and solved, with its bound in the problem's units."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats
from pyomo_mom.base.clock import Clock
from pyomo_mom.base.settings import Settings
from pyomo_mom.relaxation import cost
from pyomo_mom.relaxation.assembly import MomentSdp
from pyomo_mom.relaxation.plans import Plan
from pyomo_mom.sdp.bounds import Bound, less_feasibility_margin, lower_bound, with_margin
from pyomo_mom.sdp.problem import SdpSettings, SdpSolution, SdpStatus
from pyomo_mom.sdp.solvers import registry


@dataclass(frozen=True, eq=False)
class SolvedRelaxation:
    plan: Plan
    built: MomentSdp
    solution: SdpSolution
    proof: Bound

    @property
    def bound(self) -> float:
        return self.proof.value * self.plan.scaled.scale

    @property
    def value(self) -> float:
        """The solver's own objective. It shows what precision could give, and proves nothing."""
        sdp = self.built.sdp
        return float(sdp.cost @ self.solution.y + sdp.offset) * self.plan.scaled.scale

    @property
    def has_moments(self) -> bool:
        rays = SdpStatus.INFEASIBLE, SdpStatus.UNBOUNDED
        size = np.abs(self.solution.y).max(initial=0.0)
        return self.solution.status not in rays and bool(size < tolerances.LARGEST_BOUND)

    @property
    def work(self) -> float:
        """Estimated seconds. Choices rest on this, not on the clock, so that a seed repeats."""
        sdp = self.built.sdp
        return cost.of_solve(
            sdp, self.solution.iterations, self.solution.flops or self.plan.cost.flops
        )

    def moments(self, monomials: mono.Monomials) -> Floats:
        """Of the scaled variables. A moment that is absent counts as zero, as symmetry makes it."""
        return self.built.moments(monomials, self.solution.y, 0.0)

    @cached_property
    def mean(self) -> Floats:
        """The first moments, in the problem's units."""
        scaled = self.plan.scaled
        return scaled.frame.point(self.moments(mono.of_variables(np.arange(scaled.n))))

    def integrate(self, polynomials: Polynomials) -> Floats:
        """L of polynomials in the problem's variables. NaN where a moment is absent."""
        scaled = self.plan.scaled
        present = scaled.used | (self.plan.cliques.of_variable.lengths > 0)
        images = Polynomials.affine(scaled.frame.centre, scaled.frame.radius * present)
        return self.built.integrate(polynomials.substitute(images), self.solution.y)


def run(
    plan: Plan,
    built: MomentSdp,
    settings: Settings,
    clock: Clock,
    tolerance: float = tolerances.SDP_ACCURACY,
    cutoff: float = math.inf,
    least_iterations: int = 0,
) -> SolvedRelaxation:
    """Solve the SDP. `cutoff` is in the problem's units."""
    own = _sdp_settings(settings, clock, tolerance, cutoff / plan.scaled.scale)
    own = replace(own, least_iterations=least_iterations)
    return _far_sighted(
        SolvedRelaxation(plan, built, *registry.solve(settings.sdp_solver, built.sdp, own))
    )


def with_feasibility_margin(attempt: SolvedRelaxation) -> SolvedRelaxation:
    """With a bound that hardly rests on the equalities holding more exactly than they are meant."""
    sdp, proof, allowed_misses = (
        attempt.built.sdp,
        attempt.proof,
        attempt.plan.layout.allowed_misses,
    )
    if (
        allowed_misses is None
        or not 0 < len(allowed_misses) == sdp.n_equalities
        or proof.value == -math.inf
    ):
        return attempt
    size = min(abs(proof.value), abs(sdp.offset) + np.abs(sdp.cost).sum())
    allowance = tolerances.FRAGILITY * max(size, 1 / attempt.plan.scaled.scale)
    return replace(attempt, proof=less_feasibility_margin(sdp, proof, allowed_misses, allowance))


def _far_sighted(attempt: SolvedRelaxation) -> SolvedRelaxation:
    """A bound that is not safe, with its residual charged as far out as the objective has features.

    That is where the terms of top degree take over, by Cauchy's bound on the roots of a polynomial.
    """
    scaled, proof = attempt.plan.scaled, attempt.proof
    if proof.safe:
        return attempt
    free = np.append(~scaled.domains.bounded, False)
    degrees = free[scaled.objective.monomials].sum(axis=1)
    sizes, top = np.abs(scaled.objective.coefficients), degrees.max(initial=0)
    low = (degrees > 0) & (degrees < top)
    if not low.any():
        return attempt
    radius = ((sizes[low] / sizes[degrees == top].max()) ** (1 / (top - degrees[low]))).max() / 2
    powers = np.minimum(free[attempt.built.monomials].sum(axis=1), top)
    charge = np.abs(proof.residual) @ (max(radius, 1.0) ** powers - 1)
    return replace(attempt, proof=replace(proof, value=proof.value - float(charge)))


def made_safe(
    attempt: SolvedRelaxation, settings: Settings, clock: Clock, allowance: float
) -> SolvedRelaxation:
    """Solve again with a margin in the Gram matrices, which gives up `allowance` of the bound.

    That margin absorbs the residual of variables without bounds, if the problem has room for it.
    """
    sdp, first = attempt.built.sdp, attempt.solution
    trace = float(sdp.identity @ (sdp.matrix @ first.y + sdp.constant))
    margin = min(
        allowance / attempt.plan.scaled.scale / max(trace, 1.0), tolerances.SDP_ROUGH_ACCURACY
    )
    if margin < tolerances.SDP_FINEST_ACCURACY:
        return attempt
    proof = with_room(attempt.built, settings, clock, margin)
    loss = (attempt.proof.value - proof.value) * attempt.plan.scaled.scale
    better = loss < 0 or (loss <= 3 * allowance and not attempt.proof.safe)
    return replace(attempt, proof=proof) if better else attempt


def with_room(built: MomentSdp, settings: Settings, clock: Clock, margin: float) -> Bound:
    """A safe bound from duals that keep a margin from the cone's boundary."""
    tighter, room = with_margin(built.sdp, margin)
    own = _sdp_settings(settings, clock, min(tolerances.SDP_ACCURACY, margin / 100), math.inf)
    found = registry.solve_with(settings.sdp_solver, tighter, replace(own, log=None))
    if found.status is SdpStatus.INTERRUPTED:
        raise KeyboardInterrupt
    return lower_bound(built.sdp, replace(found, status=SdpStatus.FAILED, duals=found.duals + room))


def _sdp_settings(settings: Settings, clock: Clock, tolerance: float, cutoff: float) -> SdpSettings:
    return SdpSettings(
        tolerance=tolerance,
        time_limit=clock.remaining,
        threads=settings.threads,
        cutoff=cutoff,
        memory_limit=settings.memory_limit,
        log=settings.log,
        options=settings.solver_options,
    )
