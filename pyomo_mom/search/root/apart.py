"""Solving the independent parts of a problem one by one."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pyomo_mom.algebra.intervals import ranges
from pyomo_mom.base.clock import Clock
from pyomo_mom.base.status import Stop
from pyomo_mom.presolve.chain import presolve
from pyomo_mom.search.root.components import Component
from pyomo_mom.search.state import State


def solve_apart(state: State, parts: list[Component], search: Callable[[State], Stop]) -> Stop:
    """Each part gets a share of the gap, and of the time that is left."""
    started, best = state.clock.elapsed, state.incumbents.best
    state.say(f"Next: {len(parts):,} independent parts, each by itself")
    point = state.domains.nearest(np.zeros(state.problem.n)) if best is None else best.copy()
    # The optimum lies between the bound and the best point, so it is no nearer zero than both.
    ends = state.bound, state.incumbents.value
    size = min(map(abs, ends)) if ends[0] * ends[1] > 0 else 0.0
    gap = 0.9 * state.settings.allowed_gap(size) / len(parts)
    own = replace(
        state.settings,
        abs_gap=gap,
        rel_gap=0.0,
        max_solutions=1,
        log=None,
        refine=None,
        can_evaluate=None,
    )
    objective, domains = state.problem.objective, state.problem.domains
    constant = ranges(objective.keep(objective.term_degrees == 0), domains.lower, domains.upper)[0]
    bounds, stop = [float(constant[0])], Stop.STALLED
    try:
        for k, part in enumerate(parts):
            state.clock.check()
            clock = Clock(state.clock.remaining / math.sqrt(len(parts) - k))
            inner = State(part.statement, presolve(part.statement), own, clock)
            start = None if best is None else best[part.variables]
            with state.clock.stage("parts"):
                ended = inner.guarded(start, lambda inner=inner: search(inner))  # type: ignore[misc]
            if inner.incumbents.found:
                point[part.variables] = inner.incumbents.found[0].point
            if ended is Stop.INTERRUPTED:
                return ended
            stop = stop if inner.closed else ended
            bounds.append(min(inner.safe_bound, inner.incumbents.value))
            if bounds[-1] == math.inf:
                break
    finally:
        state.incumbents.offer(point, True)
    bound = math.inf if bounds[-1] == math.inf else math.fsum(bounds)
    state.prove(bound)
    state.record(f"{len(parts):,} independent parts", bound, started)
    return stop
