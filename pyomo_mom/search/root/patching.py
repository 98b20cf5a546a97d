"""Rounds of patches: Shor's relaxation first, and then order 2 where its moments are worst."""

import math

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.problem import Problem
from pyomo_mom.base.arrays import Floats, Ragged
from pyomo_mom.relaxation import cost, patches
from pyomo_mom.relaxation.solve import OVERRUN, SolvedRelaxation
from pyomo_mom.search import tuning
from pyomo_mom.search.root.solve import solve_root
from pyomo_mom.search.state import State
from pyomo_mom.sparsity.cliques import Cliques


def suits_patches(state: State) -> bool:
    """Tell whether the problem is mostly continuous quadratic rows that little else will bound.

    That is so if it has cones, or if most products are of homogeneous variables. Their ranges are
    then often about zero, where the products of bounds say nothing, and splitting gains slowly.
    """
    problem, settings = state.problem, state.settings
    free = settings.cliques is None and settings.sparsity == "auto" and settings.presolve
    plain = not (len(problem.matrices) or len(problem.functions.essential))
    plain = plain and not (problem.domains.discrete & problem.used).any()
    low = problem.objective.degrees[0] <= patches.HIGHEST_DEGREE
    if not (free and plain and low and state.store.bounded and (problem.rows.degrees == 2).any()):
        return False
    if (problem.rows.degrees > 1).sum() < tuning.PATCHED_ROWS * problem.nonlinear.sum():
        return False
    about_zero = (state.domains.lower < 0) & (state.domains.upper > 0)
    homogeneous = patches.homogeneous_variables(problem) & about_zero
    return bool(
        (problem.cones.degrees <= 2).any() or 2 * homogeneous.sum() > problem.nonlinear.sum()
    )


def bound_quickly(state: State) -> None:
    """If Shor's relaxation will take long, solve one with small blocks that is far cheaper."""
    problem = state.problem
    with state.clock.stage("sparsity"):
        whole = patches.patched_plan(problem, state.domains, _first_sets(problem))
        if whole.cost.seconds <= tuning.LONG_FIRST_WORK:
            return
        quick = patches.without_fill(whole)
        estimate = quick.split_cost
    if tuning.QUICK_SAVING * estimate.seconds < whole.cost.seconds and _fits(state, estimate):
        solve_root(state, "order 1, with cones, on small cliques", quick, pruned=False)


def solve_with_patches(state: State) -> None:
    """Add patches and solve again, until the gap closes, the gains end or the time does."""
    sets, rounds = _first_sets(state.problem), list[SolvedRelaxation]()
    while not state.closed:
        with state.clock.stage("sparsity"):
            plan = patches.patched_plan(state.problem, state.domains, sets)
        if not _fits(state, plan.cost):
            return
        count = len(patches.patches_of(plan) or ())
        name = f"order 1, with order 2 on {count:,} patches" if count else "order 1, with cones"
        started = state.clock.elapsed
        solved, _ = solve_root(state, name, plan, pruned=False, thorough=True)
        rounds.append(solved)
        if state.closed or not solved.has_moments or _has_stalled(state, rounds):
            return
        # The next solve must fit in the time left, as measured on this one.
        pace = (state.clock.elapsed - started) / solved.work
        room = tuning.PATCH_TIME * state.clock.remaining / pace - solved.work
        work = min(tuning.PATCH_GROWTH * max(solved.work, tuning.CHEAP_WORK), room)
        with state.clock.stage("sparsity"):
            more = _worst_sets(state, solved, sets, work)
            more = more if len(more) else _worst_sets(state, solved, sets, min(3 * work, room))
        if not len(more):
            return
        sets = Ragged.stack(sets, more)


def _fits(state: State, estimate: cost.Cost) -> bool:
    in_time = estimate.seconds <= OVERRUN * state.clock.remaining
    return in_time and estimate.memory <= state.settings.memory_limit


def _first_sets(problem: Problem) -> Ragged:
    """Cover the objective's terms of degree over 2, each by a quadratic row if one holds it."""
    objective, rows = problem.objective, problem.rows.take(problem.rows.degrees == 2).supports
    rows = rows.take(rows.lengths <= tuning.WIDEST_PATCH)
    terms = mono.distinct_supports(objective.monomials[objective.term_degrees > 2])
    homes = Cliques(rows, problem.n).homes(terms, -rows.lengths)
    return Ragged.stack(rows.take(np.unique(homes[homes >= 0])), terms.take(homes < 0))


def _has_stalled(state: State, rounds: list[SolvedRelaxation]) -> bool:
    """Tell whether the gap has hardly shrunk since the rounds were far cheaper."""
    cheaper = (r.bound for r in rounds if tuning.PATCH_PATIENCE * r.work <= rounds[-1].work)
    earlier = max(cheaper, default=-math.inf)
    gap = min(state.incumbents.value - earlier, max(1.0, abs(earlier)))
    return max(r.bound for r in rounds) - earlier < tuning.PATCH_PROGRESS * gap


def _worst_sets(state: State, solved: SolvedRelaxation, sets: Ragged, work: float) -> Ragged:
    """Choose new sets that add at most this work, the most promising first."""
    scaled, known = solved.plan.scaled, Cliques(sets, state.problem.n)
    scores = _mismatches(solved) * (known.homes(scaled.rows.supports) < 0)
    order = np.argsort(-scores, kind="stable")
    order = order[scores[order] > tuning.PATCH_MISMATCH * scores.max(initial=0.0)]
    binding = _binding_sets(state, solved)
    candidates = Ragged.stack(
        binding.take(known.homes(binding) < 0), scaled.rows.supports.take(order)
    )
    chosen: dict[bytes, int] = {}
    seconds = work / max(solved.solution.iterations, cost.ITERATIONS)
    for k, own in enumerate(patches.patch_seconds(scaled, candidates).tolist()):
        if own <= seconds and (key := candidates[k].tobytes()) not in chosen:
            chosen[key], seconds = k, seconds - own
    return candidates.take(np.array(list(chosen.values()), np.int64))


def _mismatches(solved: SolvedRelaxation) -> Floats:
    """Measure |L(g) - g(mean)| for each quadratic row g, in the row's own units."""
    scaled = solved.plan.scaled
    mean = solved.moments(mono.of_variables(np.arange(scaled.n)))
    errors = np.abs(solved.built.integrate(scaled.rows, solved.solution.y) - scaled.rows(mean))
    return np.where(scaled.rows.degrees == 2, errors / np.abs(scaled.row_factors), 0.0)


def _binding_sets(state: State, solved: SolvedRelaxation) -> Ragged:
    """List the variables of each cone that nearly binds, and of each such row of degree 3 or 4."""
    problem = state.problem
    binds, degrees = np.zeros(len(problem.rows), bool), problem.rows.degrees
    for point in (solved.mean, state.incumbents.best):
        if point is not None:
            values = problem.rows(point)
            slack = np.minimum(values - problem.lower, problem.upper - values)
            binds |= slack <= patches.SLACK * np.abs(values)
    binds &= (degrees > 2) & (degrees <= patches.HIGHEST_DEGREE)
    return Ragged.stack(patches.binding_cones(solved), problem.rows.supports.take(binds))
