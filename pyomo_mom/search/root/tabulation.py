"""The whole problem by tables, where every variable has finitely many values."""

from pyomo_mom.presolve.vertices import at_ends
from pyomo_mom.relaxation.variable_elimination import VariableElimination, all_finite
from pyomo_mom.search.state import State


def plan_tables(state: State) -> VariableElimination | None:
    """None unless they fit the limits, and the user has left the structure to the search."""
    settings = state.settings
    if settings.cliques is not None or settings.sparsity != "auto":
        return None
    domains = at_ends(state.problem, state.domains)
    if not all_finite(state.problem, domains):
        return None
    with state.clock.stage("sparsity"):
        tables = VariableElimination(state.problem, domains)
    fits = tables.cost.memory <= settings.memory_limit
    return tables if fits and tables.cost.seconds < state.clock.remaining else None


def solve_tables(state: State, tables: VariableElimination) -> None:
    started, seconds = state.clock.elapsed, tables.cost.seconds
    state.say(f"Next: exact tables over up to {tables.width} variables, at about {seconds:.2g} s")
    with state.clock.stage("tables"):
        found = tables.solve(state.settings.max_solutions, state.clock)
        state.prove(found.bound)
        kept = [state.incumbents.offer(point, True) for point in found.points]
    decided = len(tables.variables) == (~tables.domains.fixed).sum()
    decided &= (tables.domains.discrete == state.domains.discrete).all()
    state.complete = found.complete and all(kept) and bool(decided)
    state.record("tables", found.bound, started)
