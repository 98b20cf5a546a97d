"""Bounds where the plain hierarchy has none: m·(f - λ) as a sum of squares, for m = (1 + Σu²)ᵏ.

The dual minimizes L(m·f) where L(m) = 1, and L(1) is a variable like any other moment. A point u
gives L(p) = p(u) / m(u), so every moment up to degree 2k lies in [-1, 1] however far u is. See
Reznick, "Uniform denominators in Hilbert's seventeenth problem".

That also hides far points from the solver's residuals. So only a safe bound is taken.
"""

from dataclasses import replace

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.base import tolerances
from pyomo_mom.relaxation.assembly import MomentSdp, assemble
from pyomo_mom.relaxation.denominator import HIGHEST_POWER, denominator, denominator_plan
from pyomo_mom.relaxation.plans import Plan
from pyomo_mom.relaxation.pruning import prune
from pyomo_mom.relaxation.solve import SolvedRelaxation, solve_relaxation, with_gram_margin
from pyomo_mom.sdp.problem import SdpStatus
from pyomo_mom.search import tuning
from pyomo_mom.search.heuristics.from_moments import draw
from pyomo_mom.search.heuristics.protocol import Call, Start, When
from pyomo_mom.search.heuristics.registry import try_starts
from pyomo_mom.search.state import State
from pyomo_mom.sparsity.layout import Equations


def solve_with_denominator(state: State, done: int) -> int:
    """Try the powers above `done` while they are cheap and the gap is open. Return the last."""
    seconds = max(tuning.DENOMINATOR_WORK, sum(solved.work for solved in state.relaxations))
    for power in range(done + 1, HIGHEST_POWER + 1):
        scaled = state.store.scaled()
        if (
            state.domains.bounded[scaled.used].all()
            or state.bounds.best == np.inf
            or state.bounds.unbounded
        ):
            break
        plan = denominator_plan(scaled, power)
        slow = plan.cost.seconds > min(seconds, state.clock.remaining / 2)
        if slow or plan.cost.memory > state.settings.memory_limit:
            break
        _solve(state, plan, done := power)
        if state.closed:
            break
    return done


def _solve(state: State, plan: Plan, power: int) -> None:
    """Solve with one power of the denominator, and take its points and any safe bound."""
    clock, settings, started = state.clock, state.settings, state.clock.elapsed
    with clock.stage("build"):
        built = prune(_build(plan, power))
    with clock.stage("sdp"):
        solved = solve_relaxation(plan, built, settings, clock, state.tolerance(plan.scaled.scale))
    bound = -np.inf
    try:
        if solved.solution.status is SdpStatus.INTERRUPTED:
            raise KeyboardInterrupt
        if solved.has_moments and solved.solution.y[0] > tolerances.LEAST_MASS:
            _try_points(state, solved)
        if solved.solution.status is SdpStatus.OPTIMAL:
            with clock.stage("sdp"):
                gap = max(state.incumbents.gap, settings.abs_gap)
                solved = with_gram_margin(solved, settings, clock, gap)
        if solved.proof.safe:
            state.bounds.update(bound := solved.bound)
    finally:
        name = f"multiplier of degree {2 * power}"
        state.reporter.record(name, bound, started, solved, cause="relaxation with a multiplier")


def _build(plan: Plan, power: int) -> MomentSdp:
    """Build the plan's SDP for m·f, with L(1) as its first variable and the row L(m) = 1."""
    scaled, m = plan.scaled, denominator(plan.scaled, power)
    layout = replace(plan.layout, objective=plan.layout.objective * m)
    layout = layout.with_equations("normalization", Equations.of(m, value=1.0))
    box = scaled.lower, scaled.upper
    built = assemble(layout, scaled.grid, *box, scaled.objective_noise, most_mass=1.0)
    tame = np.isin(built.monomials, [mono.PAD, *m.supports.items]).all(axis=1)
    reach = np.where(tame & (mono.degrees(built.monomials) <= 2 * power), 1.0, np.inf)
    lower, upper = np.maximum(built.sdp.lower, -reach), np.minimum(built.sdp.upper, reach)
    return replace(built, sdp=replace(built.sdp, lower=lower, upper=upper))


def _try_points(state: State, solved: SolvedRelaxation) -> None:
    """Start local solves from the Gaussian that has the mean and the covariance of L / L(1)."""
    normalized = replace(solved.solution, y=solved.solution.y / solved.solution.y[0])
    with state.clock.stage("extract"):
        draws = draw(state, replace(solved, solution=normalized))
    starts = (Start(point, near=False, combine=True) for point in draws)
    call = Call(When.ROOT_SOLVED, max(tuning.SAMPLING_WORK, solved.work))
    try_starts(state, "from moments", starts, call)
    if (best := state.incumbents.best) is not None:
        # Pruned moments have no atoms. Where signs are symmetric, mirror images are optimal too.
        mirrored = np.unique(np.copysign(best, draws), axis=0)
        for point in mirrored[: state.settings.max_solutions]:
            state.incumbents.offer(point, True)
