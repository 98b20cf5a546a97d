"""A bound from the problem without its rows of high degree, which make every relaxation costly."""

from dataclasses import replace

import numpy as np

from pyomo_mom.base.arrays import Bools
from pyomo_mom.base.clock import Clock
from pyomo_mom.base.status import Stop
from pyomo_mom.presolve.chain import presolve
from pyomo_mom.search.state import State, Subsearch, for_subproblem


def drop_costly_rows(state: State, seconds: float, search: Subsearch) -> None:
    """Keep the rows up to the objective's order, and then up to each higher one but the last."""
    orders = np.maximum((state.problem.polynomials.degrees + 1) // 2, 1)
    deadline = state.clock.elapsed + seconds
    for order in np.unique(orders[orders >= orders[0]])[:-1].tolist():
        if state.closed or state.clock.elapsed >= deadline:
            return
        _solve_without(state, orders[1:] > order, deadline - state.clock.elapsed, search)


def _solve_without(state: State, rows: Bools, seconds: float, search: Subsearch) -> None:
    """Search the problem without some rows for these seconds. Take its bounds, and its point."""
    started, best = state.clock.elapsed, state.incumbents.best
    name = f"without {rows.sum():,} rows of high degree"
    state.reporter.say(f"Next: {name}")
    state.reporter.begin("a simpler model")
    statement = replace(state.problem.with_rows(~rows), domains=state.domains).stated()
    settings = for_subproblem(state.settings, executor=None, branch=False)
    with state.clock.stage("dropped rows"):
        inner = State(statement, presolve(statement), settings, Clock(seconds))
        stop = search(inner, best)
    state.bounds.update(min(inner.bounds.safe, inner.incumbents.value))
    if inner.bounds.closed_by_estimate and not inner.bounds.unbounded:
        state.bounds.update(inner.bounds.best, safe=False)
    if stop is Stop.INTERRUPTED:
        raise KeyboardInterrupt
    if inner.incumbents.found and not state.closed and not inner.bounds.unbounded:
        state.try_start(inner.incumbents.found[0].point, source="dropped rows")
    state.reporter.record(name, inner.bounds.best, started, cause="a simpler model")
