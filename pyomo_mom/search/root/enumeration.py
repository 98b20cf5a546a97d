"""Listing all the optimizers: by variable elimination, or by flat moment matrices."""

from functools import partial

import numpy as np

from pyomo_mom.presolve.stationarity import at_ends
from pyomo_mom.relaxation import plans
from pyomo_mom.relaxation.hierarchy import Hierarchy, least_order
from pyomo_mom.relaxation.variable_elimination import VariableElimination, plan_tables
from pyomo_mom.search import tuning
from pyomo_mom.search.root.fixed_order import requested_cliques
from pyomo_mom.search.root.solve import solve_root
from pyomo_mom.search.state import State
from pyomo_mom.search.unbounded.variable_bounds import enclose


def plan_elimination(state: State) -> VariableElimination | None:
    """Plan variable elimination, if the domains are finite and the options and limits allow it."""
    settings = state.settings
    if settings.cliques is not None or settings.sparsity != "auto":
        return None
    with state.clock.stage("sparsity"):
        tables = plan_tables(state.problem, at_ends(state.problem, state.domains))
    if not tables or tables.cost.memory > settings.memory_limit:
        return None
    return tables if tables.cost.seconds < state.clock.remaining else None


def solve_by_elimination(state: State, tables: VariableElimination) -> None:
    """Take the exact minimum as the bound, and its minimizers as incumbents."""
    started, seconds = state.clock.elapsed, tables.cost.seconds
    state.reporter.say(
        f"Next: exact tables over up to {tables.width} variables, at about {seconds:.2g} s"
    )
    state.reporter.begin("enumeration")
    with state.clock.stage("tables"):
        found = tables.solve(state.settings.max_solutions, state.clock)
        state.bounds.update(found.bound)
        kept = [state.incumbents.offer(point, True) for point in found.points]
    decided = len(tables.variables) == (~tables.domains.fixed).sum()
    decided &= at_ends(state.problem, state.domains) is state.domains
    state.declare_complete(
        found.complete and all(kept) and len(state.incumbents.found) >= len(kept) and bool(decided)
    )
    state.reporter.record("tables", found.bound, started, cause="enumeration")


def list_optimizers(state: State) -> None:
    """Seek all the optimizers in the atoms of a few cheap relaxations, once the gap is closed."""
    settings, incumbents = state.settings, state.incumbents
    if (
        state.complete
        or not incumbents.found
        or state.bounds.unbounded
        or len(incumbents.optimizers()) >= settings.max_solutions
        or len(state.problem.polynomials.owners) > tuning.ENUMERATION_TERMS
        or (len(state.problem.matrices) and state.store.scaled().is_sdp)
    ):
        return
    state.store.propagate()
    scaled = state.store.scaled(zoom=True)
    wide = np.maximum(-scaled.lower, scaled.upper).max(initial=0.0) > tuning.ENUMERATION_RANGE
    spent = state.budget.relaxation_work + state.polisher.work
    spare = max(tuning.LEAST_ENUMERATION, tuning.ENUMERATION_RATIO * spent)
    if wide and state.relaxations and state.relaxations[-1].work <= _allowance(state, spare):
        enclose(state, state.relaxations[-1])
    if not state.domains.bounded.all() and len(state.problem.rows):
        return
    scaled = state.store.scaled(zoom=True)
    with state.clock.stage("sparsity"):
        if scaled.supports.lengths.max(initial=0) > tuning.ENUMERATION_ROW:
            return
        # Careful cliques need NetworkX, whose import takes longer than all the listing.
        cliques = requested_cliques(scaled, state.reduction, settings, careful=False)
    least = max((record.order for record in state.reporter.history), default=1)
    least = min(max(least, 1), least_order(scaled.degree) + 1)
    hierarchy = Hierarchy(settings, state.clock, least, least + tuning.ENUMERATION_ORDERS)
    make = partial(plans.plan, scaled, cliques, steps=(plans.use_sign_symmetry,), everywhere=True)
    nodes = sum(record.nodes for record in state.reporter.history)
    most = tuning.ENUMERATION_WORK / (1 + nodes / tuning.ENUMERATION_NODES)
    for plan in hierarchy.cheap_plans(make, tuning.ENUMERATION_SHARE, most):
        if plan.cost.seconds > _allowance(state, spare):
            return
        spare -= plan.cost.seconds
        name = f"order {hierarchy.order}, to list the optimizers"
        solved, _ = solve_root(state, name, plan, pruned=False)
        if state.complete or len(incumbents.found) == settings.max_solutions:
            return
        if len(scaled.functions.essential) and solved.bound < incumbents.value - incumbents.gap:
            return  # Its envelopes are too loose, and a higher order has the same ones.


def _allowance(state: State, spare: float) -> float:
    """Find the work that the next solve may take. Where two optimizers are known, more may hide."""
    several = len(state.incumbents.optimizers()) > 1
    return tuning.ENUMERATION_WORK if several else min(spare, tuning.ENUMERATION_WORK)
