"""Iterated tabu search, where every variable has two values, or is concave and in no row."""

from collections.abc import Iterator

import numpy as np

from pyomo_mom.algebra.problem import Problem
from pyomo_mom.presolve.stationarity import at_ends
from pyomo_mom.recovery.crossover import cross, patches
from pyomo_mom.recovery.local.tabu import TabuSearch
from pyomo_mom.search import tuning
from pyomo_mom.search.heuristics.protocol import Call, Start, When
from pyomo_mom.search.state import State


class Tabu:
    name, when = "tabu search", When.GAP_OPEN | When.BETWEEN_RELAXATIONS

    def __init__(self) -> None:
        self._problem: Problem | None = None
        self._search: TabuSearch | None = None

    def propose(self, state: State, call: Call) -> Iterator[Start | None]:
        """Begin each run at a random point, or at the incumbent with some patches redrawn."""
        problem, rng = state.polisher.problem, state.rng
        if problem is not self._problem:
            self._problem, self._search = problem, _search_for(state)
        while search := self._search:
            domains, best = problem.domains, state.incumbents.best
            start = np.where(rng.random(problem.n) < 0.5, domains.lower, domains.upper)
            if best is not None and rng.random() < 0.5:
                start = np.where(patches(problem, rng), start, best)
            steps = min(tuning.TABU_STEPS * problem.n, int(tuning.TABU_WORK / search.step_work))
            steps = max(steps, problem.n)
            if steps * search.step_work > tuning.REPEAT_SHARE * state.clock.remaining:
                return
            with state.clock.local_solve():
                point = search.run(start, steps, rng)
            state.budget.charge(steps * search.step_work)
            if point is not None and best is not None:
                mixed = cross(problem, best, point)
                point = point if mixed is None or len(problem.rows) else mixed
            better = point is not None and problem.objective(point)[0] < state.bounds.cutoff
            yield Start(point) if point is not None and better else None


def _search_for(state: State) -> TabuSearch | None:
    problem = state.polisher.problem
    domains = at_ends(problem, problem.domains)
    movable = problem.used & ~domains.fixed
    if len(problem.functions.essential) or not movable.any() or (domains.sizes[movable] != 2).any():
        return None
    state.budget.charge(tuning.TABU_PREPARATION * len(problem.polynomials.owners))
    return TabuSearch(problem, domains, movable, domains.nearest(np.zeros(problem.n)))
