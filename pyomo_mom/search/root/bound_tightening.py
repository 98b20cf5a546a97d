"""Optimization-based bound tightening (OBBT) on a semidefinite relaxation.

A variable's least first moment, among the moments whose objective is at most the ceiling, is a
lower bound on it at every point that matters.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats
from pyomo_mom.relaxation.plans import Plan, replan
from pyomo_mom.relaxation.solve import SolvedRelaxation, solve_sdp
from pyomo_mom.sdp.edits import with_rows
from pyomo_mom.sdp.problem import Sdp
from pyomo_mom.search import tuning
from pyomo_mom.search.state import State


def candidates(state: State) -> Bools:
    """Mark the continuous variables in nonlinear terms, whose ranges a relaxation depends on."""
    return state.problem.nonlinear & ~state.domains.discrete & ~state.domains.fixed


def work_of_tightening(state: State, root: SolvedRelaxation) -> float:
    """Estimate a pass. About half of the bounds need no solve, as another has reached them."""
    return float(candidates(state).sum()) * root.work


def tighten_by_relaxation(state: State, plan: Plan, work: float) -> float:
    """Tighten bounds for about this work, and return the mean share of the ranges that is gone."""
    before, wanted = state.domains, candidates(state)
    plan = replan(plan, scaled := state.store.scaled())
    with state.clock.stage("build"):
        built = plan.build()
    variables = wanted.nonzero()[0]
    columns = mono.find(built.monomials, mono.of_variables(variables))
    variables, columns = variables[columns >= 0], columns[columns >= 0]
    sdp = _below(built.sdp, state.bounds.ceiling / scaled.scale)
    settings, ends = replace(state.settings, log=None), np.array([scaled.lower, scaled.upper])
    room: Floats = np.full((2, len(variables)), 2.0)  # How far each bound might still move.
    while work > 0 and room.max(initial=0.0) > tuning.OBBT_ROOM:
        side, k = np.unravel_index(room.argmax(), room.shape)
        sign, cost, room[side, k] = 1 - 2 * side, np.zeros(sdp.n_variables), 0.0
        cost[columns[k]] = sign
        with state.clock.stage("sdp"):
            task = replace(sdp, cost=cost)
            found = solve_sdp(task, settings, state.clock, tolerances.SDP_ROUGH_ACCURACY)
        solved = SolvedRelaxation(task, found.completed().solution, found.proof, 1.0, plan, built)
        state.budget.add(solved.work)
        work -= solved.work
        if found.proof.safe:
            own = sign * ends[:, variables[k]]
            ends[side, variables[k]] = sign * np.clip(found.bound, own.min(), own.max())
        if found.has_moments:
            room = np.minimum(room, np.abs(found.solution.y[columns] - ends[:, variables]))
    lower, upper = scaled.frame.enclosure(*ends)
    smaller = before.within(np.where(wanted, lower, -np.inf), np.where(wanted, upper, np.inf))
    if not state.store.restrict("tightening", smaller):
        return 1.0
    state.store.propagate()
    widths = [(own.upper - own.lower)[wanted] for own in (state.domains, before)]
    return 1 - float(np.mean(widths[0] / widths[1]))


def _below(sdp: Sdp, ceiling: float) -> Sdp:
    """Turn the objective into the row objective ≤ ceiling."""
    row, room = sparse.csr_array(-sdp.cost[None]), ceiling - sdp.offset + sdp.offset_noise
    room += tolerances.SCALING_NOISE * (abs(ceiling) + abs(sdp.offset))
    limited, _ = with_rows(sdp, row, np.array([room]), np.zeros(1, bool))
    return replace(limited, offset=0.0, offset_noise=0.0)
