"""A relaxation of the whole domain: solve it, take its bound and its points, and report it."""

import math
from dataclasses import replace

import numpy as np

from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Ragged
from pyomo_mom.recovery.atoms import Atoms
from pyomo_mom.relaxation.assembly import MomentSdp
from pyomo_mom.relaxation.patches import patches_of
from pyomo_mom.relaxation.plans import Plan
from pyomo_mom.relaxation.pruning import prune
from pyomo_mom.relaxation.solve import SolvedRelaxation, solve_relaxation, with_gram_margin
from pyomo_mom.sdp.absorption import wide_variables
from pyomo_mom.sdp.problem import SdpStatus
from pyomo_mom.search import tuning
from pyomo_mom.search.cutting import solve_lazily
from pyomo_mom.search.heuristics.protocol import Call, When
from pyomo_mom.search.heuristics.registry import run_heuristics
from pyomo_mom.search.root.extraction import extract_points, seek_ray
from pyomo_mom.search.state import State
from pyomo_mom.sparsity.cliques import Cliques


def solve_root(
    state: State,
    name: str,
    plan: Plan,
    built: MomentSdp | None = None,
    pruned: bool = True,
    thorough: bool = False,
) -> tuple[SolvedRelaxation, Atoms | None]:
    """Solve a relaxation of the whole domain, and take its bound and its points.

    The plan's SDP is built unless it is given. One that is given is solved as it is, and once.
    Unless `thorough`, a long solve stops once it is clear whether it closes the gap.
    """
    clock, settings, started = state.clock, state.settings, state.clock.elapsed
    given, whole = built is not None, plan.whole_blocks
    cause = f"relaxation of order {plan.orders.max(initial=1)}"
    cause += ", and 2 in places" * bool(patches_of(plan))
    state.reporter.begin(cause)
    if plan.lazy:
        raw = solve_lazily(state, plan, None, tuning.ROOT_HORIZON)
        state.reporter.say(f"{name}: {describe(plan, raw.built)}")
    else:
        if built is None:
            with clock.stage("build"):
                built = plan.build()
                if pruned and (smaller := prune(built)) is not built:
                    built, whole = smaller, False
        state.reporter.say(f"{name}: {describe(plan, built)}")
        clock.check()
        with clock.stage("sdp"):
            rough = plan.bare and plan.cost.seconds > tuning.ROUGH_WORK and state.store.bounded
            wanted = state.tolerance(plan.scaled.scale, rough)
            tolerance = tolerances.SDP_ACCURACY if given else wanted
            cutoff = math.inf if given else state.bounds.cutoff
            least = tuning.THOROUGH_ITERATIONS if thorough else tuning.EASY_ITERATIONS
            large = built.sdp.sizes.max(initial=0) >= tuning.LAZY_BLOCK
            point = state.incumbents.best if large else None
            raw = solve_relaxation(plan, built, settings, clock, tolerance, cutoff, least, point)
    solved = state.with_margin(raw)
    floor = math.inf if solved.proof.safe else state.store.propagator.objective_floor(state.domains)
    state.bounds.update(solved.bound, solved.proof.safe or solved.bound <= floor)
    state.relaxations.append(solved)
    state.account_for(solved)
    try:
        state.reporter.show(cause)
        if solved.solution.status is SdpStatus.INTERRUPTED:
            raise KeyboardInterrupt
        if len(state.relaxations) == 1 and _may_be_infeasible(state, solved):
            _test_feasibility(state, solved)
        atoms = extract_points(state, solved, whole)
        if solved.bound < raw.bound:  # An exact point may have made the margin needless.
            state.relaxations[-1] = solved = state.with_margin(raw)
            state.bounds.update(solved.bound, solved.proof.safe)
        if not given and not solved.proof.safe:
            state.store.propagate()
        if not given and _wants_margin(state, solved):
            with clock.stage("sdp"):
                gap = max(state.incumbents.gap, settings.abs_gap)
                solved = state.with_margin(with_gram_margin(solved, settings, clock, gap))
                state.relaxations[-1] = solved
            state.bounds.update(solved.bound, solved.proof.safe)
        if state.bounds.safe == -math.inf or state.bounds.closed_by_estimate:
            seek_ray(state, solved)
        if state.bounds.closed_by_estimate:
            run_heuristics(state, Call(When.ESTIMATE))
    finally:
        state.reporter.record(name, solved.bound, started, solved, cause=cause)
    return solved, atoms


def _may_be_infeasible(state: State, solved: SolvedRelaxation) -> bool:
    """Tell whether a solve on unbounded domains gave no point, no bound and no proof."""
    unbounded = not state.store.bounded
    undecided = not solved.has_moments or solved.bound == -math.inf
    return unbounded and undecided and not state.incumbents.found and solved.bound < math.inf


def _test_feasibility(state: State, solved: SolvedRelaxation) -> None:
    """Look for a Farkas certificate of infeasibility, by a linear program on the monomials.

    Where variables have no bounds, the SDP may find a ray of descent instead, or a proof of
    infeasibility whose Gram matrices have no room for its residual.
    """
    scaled = replace(solved.plan.scaled, objective=Polynomials.constants(np.zeros(1)))
    plan = Plan(scaled, Cliques(Ragged.of([]), scaled.n), np.zeros(0, np.int64))
    with state.clock.stage("sdp"):
        found = state.with_margin(
            solve_relaxation(plan, plan.build(), replace(state.settings, log=None), state.clock)
        )
    state.budget.add(found.work)
    if found.solution.status is SdpStatus.INTERRUPTED:
        raise KeyboardInterrupt
    if found.proof.safe and found.bound > 0:  # The objective is 0 at any point.
        state.bounds.update(math.inf)


def _wants_margin(state: State, solved: SolvedRelaxation) -> bool:
    """Tell whether only wide ranges keep a converged solve from a safe, tight bound."""
    sdp, incumbents = solved.built.sdp, state.incumbents
    wide = wide_variables(sdp).any()
    if not wide or solved.solution.status is not SdpStatus.OPTIMAL:
        return False
    unproved = incumbents.value - state.bounds.safe > incumbents.gap
    return unproved and incumbents.value - solved.value <= incumbents.gap


def describe(plan: Plan, built: MomentSdp) -> str:
    """Format the sizes of a relaxation for the log."""
    sdp, sizes = built.sdp, plan.cliques.members.lengths
    return (
        f"{len(sizes):,} cliques of up to {sizes.max(initial=0)} variables, "
        f"{sdp.n_variables:,} moments, {sdp.n_equalities:,} equalities, "
        f"{len(sdp.sizes):,} blocks of size up to {sdp.sizes.max(initial=0)}"
    )
