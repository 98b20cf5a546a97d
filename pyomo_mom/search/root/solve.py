"""A relaxation of the whole domain: solve it, take its bound and its points, and report it."""

import math
from dataclasses import replace

import numpy as np

from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Ragged
from pyomo_mom.recovery.atoms import Atoms
from pyomo_mom.relaxation.assembly import MomentSdp
from pyomo_mom.relaxation.plans import Plan
from pyomo_mom.relaxation.pruning import prune
from pyomo_mom.relaxation.solve import SolvedRelaxation, solve_relaxation, with_gram_margin
from pyomo_mom.sdp.absorption import wide_variables
from pyomo_mom.sdp.problem import SdpStatus
from pyomo_mom.search.root.extraction import extract_points, look_far, seek_ray
from pyomo_mom.search.state import State
from pyomo_mom.sparsity.cliques import Cliques

EASY_ITERATIONS = 24
"""A solve that takes longer will not give sharp moments, and stops once its bound is known."""


def solve_root(
    state: State, name: str, plan: Plan, built: MomentSdp | None = None, pruned: bool = True
) -> tuple[SolvedRelaxation, Atoms | None]:
    """Build the plan's SDP unless it is given. One that is given is solved as it is, and once."""
    clock, settings, started = state.clock, state.settings, state.clock.elapsed
    given, whole = built is not None, plan.whole_blocks
    if built is None:
        with clock.stage("build"):
            built = plan.build()
            if pruned and (smaller := prune(built)) is not built:
                built, whole = smaller, False
    state.say(f"{name}: {describe(plan, built)}")
    clock.check()
    with clock.stage("sdp"):
        tolerance = tolerances.SDP_ACCURACY if given else state.tolerance(plan.scaled.scale)
        cutoff = math.inf if given else state.cutoff
        solved = solve_relaxation(plan, built, settings, clock, tolerance, cutoff, EASY_ITERATIONS)
    attempt = state.weighed(solved)
    evident = not attempt.proof.safe and attempt.bound <= state.propagator.objective_floor(
        state.domains
    )
    state.prove(attempt.bound, attempt.proof.safe or evident)
    state.attempts.append(attempt)
    state.work += attempt.work
    try:
        if attempt.solution.status is SdpStatus.INTERRUPTED:
            raise KeyboardInterrupt
        if len(state.attempts) == 1 and _may_be_infeasible(state, attempt):
            _test_feasibility(state, attempt)
        atoms = extract_points(state, attempt, whole)
        if attempt.bound < solved.bound:  # A point may have lifted the doubt.
            state.attempts[-1] = attempt = state.weighed(solved)
            state.prove(attempt.bound, attempt.proof.safe)
        if not given and not attempt.proof.safe:
            state.narrow()
        if not given and _wants_margin(state, attempt):
            with clock.stage("sdp"):
                gap = max(state.incumbents.gap, settings.abs_gap)
                state.attempts[-1] = attempt = state.weighed(
                    with_gram_margin(attempt, settings, clock, gap)
                )
            state.prove(attempt.bound, attempt.proof.safe)
        if state.safe_bound == -math.inf or (state.closed and state.bound > state.safe_bound):
            seek_ray(state, attempt)
        if state.closed and state.bound > state.safe_bound:
            look_far(state)
    finally:
        state.record(name, attempt.bound, started, attempt)
    return attempt, atoms


def _may_be_infeasible(state: State, attempt: SolvedRelaxation) -> bool:
    unbounded = not state.domains.bounded[state.problem.used].all()
    undecided = not attempt.has_moments or attempt.bound == -math.inf
    return unbounded and undecided and not state.incumbents.found and attempt.bound < math.inf


def _test_feasibility(state: State, attempt: SolvedRelaxation) -> None:
    """Look for a sum of the rows that is absurd, by a linear program on their monomials.

    Where variables have no bounds, the SDP may find a ray of descent instead, or a proof of
    infeasibility whose Gram matrices have no room for its residual.
    """
    scaled = replace(attempt.plan.scaled, objective=Polynomials.constants(np.zeros(1)))
    plan = Plan(scaled, Cliques(Ragged.of([]), scaled.n), np.zeros(0, np.int64))
    with state.clock.stage("sdp"):
        found = state.weighed(
            solve_relaxation(plan, plan.build(), replace(state.settings, log=None), state.clock)
        )
    state.work += found.work
    if found.solution.status is SdpStatus.INTERRUPTED:
        raise KeyboardInterrupt
    if found.proof.safe and found.bound > 0:  # The objective is 0 at any point.
        state.prove(math.inf)


def _wants_margin(state: State, attempt: SolvedRelaxation) -> bool:
    """Whether only the lack of narrow bounds keeps a converged solve from a safe, tight bound."""
    sdp, incumbents = attempt.built.sdp, state.incumbents
    wide = wide_variables(sdp).any()
    if not wide or attempt.solution.status is not SdpStatus.OPTIMAL:
        return False
    unproved = incumbents.value - state.safe_bound > incumbents.gap
    return unproved and incumbents.value - attempt.value <= incumbents.gap


def describe(plan: Plan, built: MomentSdp) -> str:
    sdp, sizes = built.sdp, plan.cliques.members.lengths
    return (
        f"{len(sizes):,} cliques of up to {sizes.max(initial=0)} variables, "
        f"{sdp.n_variables:,} moments, {sdp.n_equalities:,} equalities, "
        f"{len(sdp.sizes):,} blocks of size up to {sdp.sizes.max(initial=0)}"
    )
