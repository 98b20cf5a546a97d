"""After the gap has closed: a few cheap relaxations whose ranks may show all the optimizers."""

import numpy as np

from pyomo_mom.relaxation import plans
from pyomo_mom.search.root.fixed_order import requested_cliques
from pyomo_mom.search.root.solve import solve_root
from pyomo_mom.search.root.variable_bounds import enclose
from pyomo_mom.search.state import State

SECONDS = 0.25
"""The most that one of them may cost."""

EXTRA_ORDERS = 2
NARROW = 10.0


def list_optimizers(state: State) -> None:
    settings, incumbents = state.settings, state.incumbents
    if state.complete or not incumbents.found or state.unbounded or settings.max_solutions == 1:
        return
    state.narrow()
    scaled = state.scaled(zoom=True)
    wide = np.maximum(-scaled.lower, scaled.upper).max(initial=0.0) > NARROW
    if wide and state.attempts and state.attempts[-1].work <= SECONDS:
        enclose(state, state.attempts[-1])
    if not state.domains.bounded.all() and len(state.problem.rows):
        return
    scaled = state.scaled(zoom=True)
    with state.clock.stage("sparsity"):
        if scaled.rows.supports.lengths.max(initial=0) > 60:
            return
        cliques = requested_cliques(scaled, state.reduction, settings)
    least = max((record.order for record in state.history), default=1)
    least = min(max(least, 1), (scaled.degree + 1) // 2 + 1)
    for order in range(least, least + EXTRA_ORDERS + 1):
        plan = plans.plan(scaled, cliques, order, (plans.use_sign_symmetry,), everywhere=True)
        cost = plan.cost
        if (
            cost.seconds > min(SECONDS, state.clock.remaining / 3)
            or cost.memory > settings.memory_limit
        ):
            return
        solve_root(state, f"order {order}, to list the optimizers", plan, pruned=False)
        if state.complete or len(incumbents.found) == settings.max_solutions:
            return
