"""Solving a relaxation within the limits on time and memory, and making its bound safe.

The search, the prover and every application reach an SDP solver through `solve_sdp`.
`solve_relaxation` is that function for an SDP that was built from a `Plan`.
"""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, TypeVar

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats
from pyomo_mom.base.clock import Clock, OutOfTime
from pyomo_mom.base.machine import serial_blas
from pyomo_mom.base.settings import Settings
from pyomo_mom.base.status import Record, Stop
from pyomo_mom.relaxation import cost
from pyomo_mom.relaxation.assembly import MomentSdp
from pyomo_mom.relaxation.plans import Plan
from pyomo_mom.sdp.absorption import wide_variables
from pyomo_mom.sdp.bounds import Bound, less_feasibility_margin, lower_bound, with_margin
from pyomo_mom.sdp.problem import Sdp, SdpSettings, SdpSolution, SdpStatus
from pyomo_mom.sdp.solvers import registry

sdp_logger = logging.getLogger("pyomo_mom.sdp")

MARGIN_SHARE = 0.25
"""The share of the gap tolerance that a Gram margin may cost. Up to three times this is accepted
in return for a safe bound, which still leaves room to close the gap."""

OVERRUN = 2.0
"""A relaxation is not begun if its estimate is this many times the seconds left. Estimates err,
and a solve that is cut short still gives a bound."""


@dataclass(frozen=True, eq=False)
class SolvedSdp:
    """An SDP, the solver's last iterate, and the bound that its duals prove.

    `scale` turns the SDP's objective into the problem's.
    """

    sdp: Sdp
    solution: SdpSolution
    proof: Bound
    scale: float

    @property
    def bound(self) -> float:
        return self.proof.value * self.scale

    @property
    def value(self) -> float:
        """Return the solver's primal objective, which estimates the bound and proves nothing."""
        return float(self.sdp.cost @ self.solution.y + self.sdp.offset) * self.scale

    @property
    def converged(self) -> bool:
        return self.solution.status in (SdpStatus.OPTIMAL, SdpStatus.INACCURATE)

    @property
    def has_moments(self) -> bool:
        """Tell whether y is a moment vector: not a ray, and not diverging."""
        rays = SdpStatus.INFEASIBLE, SdpStatus.UNBOUNDED
        size = np.abs(self.solution.y).max(initial=0.0)
        return self.solution.status not in rays and bool(size < tolerances.LARGEST_BOUND)

    @property
    def trace(self) -> float:
        """Return the total trace of the blocks, at least 1. A Gram margin ε costs ε times this."""
        sdp = self.sdp
        return max(float(sdp.identity @ (sdp.matrix @ self.solution.y + sdp.constant)), 1.0)

    def completed(self) -> Self:
        """Return this solve, or raise the `KeyboardInterrupt` or `OutOfTime` that cut it short."""
        if self.solution.status is SdpStatus.INTERRUPTED:
            raise KeyboardInterrupt
        if self.solution.status is SdpStatus.OUT_OF_TIME:
            raise OutOfTime
        return self

    def record(
        self, order: int, cliques: int, bound: float, best: float | None, started: float, now: float
    ) -> Record:
        """Make the line of a result's history, from figures that are in the user's sense."""
        sdp, solution = self.sdp, self.solution
        shape = cliques, int(sdp.sizes.max(initial=0)), sdp.n_variables
        run = solution.solver, str(solution.status), solution.iterations
        return Record(f"order {order}", order, *shape, *run, 0, bound, best, now - started, now)


@dataclass(frozen=True, eq=False)
class SolvedRelaxation(SolvedSdp):
    """A solved SDP with the plan that it came from, so that its moments can be read.

    That of a lazy plan has the `iterate` from which a tree's nodes go on.
    """

    plan: Plan
    built: MomentSdp
    iterate: object = None

    @property
    def work(self) -> float:
        """Estimate the solve's seconds. Choices rest on this, so that a seeded run repeats."""
        if self.solution.work is not None:
            return self.solution.work
        flops = self.solution.flops or self.plan.cost.flops
        return cost.of_solve(self.sdp, self.solution.iterations, flops)

    def moments(self, monomials: mono.Monomials) -> Floats:
        """Return moments of the scaled variables. An absent one is zero, as symmetry makes it."""
        return self.built.moments(monomials, self.solution.y, 0.0)

    @cached_property
    def mean(self) -> Floats:
        """Return the first moments, in the problem's units."""
        scaled = self.plan.scaled
        return scaled.frame.point(self.moments(mono.of_variables(np.arange(scaled.n))))

    def integrate(self, polynomials: Polynomials) -> Floats:
        """Apply L to polynomials in the problem's variables. An absent moment gives NaN."""
        scaled = self.plan.scaled
        present = scaled.used | (self.plan.cliques.of_variable.lengths > 0)
        images = Polynomials.affine(scaled.frame.centre, scaled.frame.radius * present)
        return self.built.integrate(polynomials.substitute(images), self.solution.y)


Solved = TypeVar("Solved", bound=SolvedSdp)
Value = TypeVar("Value")


def solve_sdp(
    sdp: Sdp,
    settings: Settings,
    clock: Clock,
    tolerance: float = tolerances.SDP_ACCURACY,
    cutoff: float = math.inf,
    least_iterations: int = 0,
    scale: float = 1.0,
    start: SdpSolution | None = None,
    most_iterations: float = math.inf,
) -> SolvedSdp:
    """Solve an SDP with the user's solver and limits, and charge the residuals to its bound.

    After `least_iterations` the solver may stop once it knows on which side of `cutoff` the value
    is. That is in the problem's units. A solve that is cut short is returned, with its bound.
    """
    own = _sdp_settings(settings, clock, tolerance)
    own = replace(own, cutoff=cutoff / scale, least_iterations=least_iterations)
    own = replace(own, start=start, most_iterations=most_iterations)
    return SolvedSdp(sdp, *registry.solve(settings.sdp_solver, sdp, own), scale)


def solve_relaxation(
    plan: Plan,
    built: MomentSdp,
    settings: Settings,
    clock: Clock,
    tolerance: float = tolerances.SDP_ACCURACY,
    cutoff: float = math.inf,
    least_iterations: int = 0,
    point: Floats | None = None,
) -> SolvedRelaxation:
    """Solve the SDP that was built from a plan, as `solve_sdp` does.

    A first-order solver begins at the moments of a good `point` of the problem.
    """
    scaled, sdp = plan.scaled, built.sdp
    start = None if point is None else start_at(point, plan, built)
    found = solve_sdp(
        sdp, settings, clock, tolerance, cutoff, least_iterations, scaled.scale, start
    )
    proof = charge_far_residual(found.proof, built, scaled.objective, ~scaled.domains.bounded)
    return SolvedRelaxation(built.sdp, found.solution, proof, scaled.scale, plan, built)


def start_at(point: Floats, plan: Plan, built: MomentSdp) -> SdpSolution:
    """Make an iterate from the moments of one point.

    If the relaxation is tight, only the duals then remain to be found. From elsewhere, ADMM drifts
    for thousands of iterations among mixtures of points that are almost as good.
    """
    scaled = plan.scaled
    u = np.clip(scaled.frame.coordinates(point), scaled.lower, scaled.upper)
    y = mono.evaluate(built.monomials, u)
    return SdpSolution(SdpStatus.FAILED, y, np.zeros(len(built.sdp.constant)), 0, "admm")


def charge_far_residual(
    proof: Bound, built: MomentSdp, objective: Polynomials, unbounded: Bools
) -> Bound:
    """Subtract from an unsafe bound the dual residual's worst case over a box.

    In the `unbounded` variables, the box reaches to where the objective's terms of top degree take
    over, by Cauchy's bound on the roots of a polynomial.
    """
    if proof.safe:
        return proof
    free = np.append(unbounded, False)
    degrees = free[objective.monomials].sum(axis=1)
    sizes, top = np.abs(objective.coefficients), degrees.max(initial=0)
    low = (degrees > 0) & (degrees < top)
    if not low.any():
        return proof
    radius = ((sizes[low] / sizes[degrees == top].max()) ** (1 / (top - degrees[low]))).max() / 2
    powers = np.minimum(free[built.monomials].sum(axis=1), top)
    charge = np.abs(proof.residual) @ (max(radius, 1.0) ** powers - 1)
    return replace(proof, value=proof.value - float(charge))


def with_feasibility_margin(solved: SolvedRelaxation) -> SolvedRelaxation:
    """Lower the bound so that it nearly holds where the equalities are met only to a tolerance.

    It loses Σ|dual|·allowed miss, less an allowance that is a small share of the bound.
    """
    sdp, proof, misses = solved.sdp, solved.proof, solved.plan.layout.allowed_misses
    if not 0 < len(misses) == sdp.n_equalities or proof.value == -math.inf:
        return solved
    size = min(abs(proof.value), abs(sdp.offset) + np.abs(sdp.cost).sum())
    allowance = tolerances.FRAGILITY * max(size, 1 / solved.scale)
    return replace(solved, proof=less_feasibility_margin(sdp, proof, misses, allowance))


def with_gram_margin(solved: Solved, settings: Settings, clock: Clock, gap: float) -> Solved:
    """Solve again with a margin in the Gram matrices, for a share of the tolerance `gap`.

    The margin absorbs the residual of variables without bounds, if the problem has room for it.
    The new bound is taken if it is higher, or if it is safe where the first was not.
    """
    allowance = MARGIN_SHARE * gap
    margin = min(allowance / solved.scale / solved.trace, tolerances.SDP_ROUGH_ACCURACY)
    if margin < tolerances.SDP_FINEST_ACCURACY:
        return solved
    proof = bound_with_margin(solved.sdp, settings, clock, margin, solved.solution)
    loss = (solved.proof.value - proof.value) * solved.scale
    better = loss < 0 or (loss <= 3 * allowance and not solved.proof.safe)
    return replace(solved, proof=proof) if better else solved


def tightened(solved: Solved, settings: Settings, clock: Clock) -> Solved:
    """Apply `with_gram_margin` where wide ranges keep a converged solve from a safe, tight bound.

    This measures the bound against the primal value. The search measures it against its incumbent.
    """
    gap, solution = settings.allowed_gap(solved.value), solved.solution
    tight = solved.proof.safe and solved.value - solved.bound <= MARGIN_SHARE * gap
    wide = wide_variables(solved.sdp).any()
    if tight or not wide or solution.status is not SdpStatus.OPTIMAL or clock.remaining <= 0:
        return solved
    try:
        return with_gram_margin(solved, settings, clock, gap)
    except KeyboardInterrupt:  # The first bound is kept, and `completed` raises this again.
        return replace(solved, solution=replace(solution, status=SdpStatus.INTERRUPTED))


def bound_with_margin(
    sdp: Sdp, settings: Settings, clock: Clock, margin: float, first: SdpSolution | None = None
) -> Bound:
    """Find a safe bound from Gram matrices whose eigenvalues are at least `margin`.

    If the SDP has been solved before, the solver of that `first` solution is used again.
    """
    (tighter, room), name = with_margin(sdp, margin), settings.sdp_solver
    own = _sdp_settings(settings, clock, min(tolerances.SDP_ACCURACY, margin / 100))
    task = name, tighter, own
    found = registry.solve_like(first, *task) if first else registry.solve_with(*task)
    if found.status is SdpStatus.INTERRUPTED:
        raise KeyboardInterrupt
    return lower_bound(sdp, replace(found, status=SdpStatus.FAILED, duals=found.duals + room))


def require(estimate: cost.Cost, settings: Settings, clock: Clock) -> None:
    """Raise `MemoryError` or `OutOfTime` unless a relaxation of this cost is worth beginning."""
    if estimate.memory > settings.memory_limit:
        raise MemoryError
    if estimate.seconds > OVERRUN * clock.remaining:
        raise OutOfTime


def run_guarded(run: Callable[[], Value]) -> Value | Stop:
    """Run numerical work, and turn a limit or Ctrl-C into the reason why it stopped."""
    try:
        with serial_blas(), np.errstate(all="ignore"):
            return run()
    except OutOfTime:
        return Stop.TIME
    except MemoryError:
        return Stop.MEMORY
    except KeyboardInterrupt:
        return Stop.INTERRUPTED


def _sdp_settings(settings: Settings, clock: Clock, tolerance: float) -> SdpSettings:
    return SdpSettings(
        tolerance=tolerance,
        time_limit=clock.remaining,
        threads=settings.threads,
        memory_limit=settings.memory_limit,
        log=sdp_logger.debug if sdp_logger.isEnabledFor(logging.DEBUG) else None,
        progress=settings.log.iterations() if settings.log else None,
        options=settings.solver_options,
    )
