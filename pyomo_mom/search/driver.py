"""The entry points of the search: no relaxation chosen, or one that is given."""

from pyomo_mom.algebra.problem import Statement
from pyomo_mom.base.arrays import Floats
from pyomo_mom.base.clock import Clock
from pyomo_mom.presolve.chain import Reduction
from pyomo_mom.relaxation.assembly import MomentSdp
from pyomo_mom.relaxation.recipe import Plan
from pyomo_mom.search.outcome import Outcome, Stop
from pyomo_mom.search.root import solve_root
from pyomo_mom.search.settings import Settings
from pyomo_mom.search.state import State
from pyomo_mom.search.strategy import Strategy
from pyomo_mom.search.verdict import conclude


def search(
    statement: Statement,
    reduction: Reduction,
    settings: Settings,
    clock: Clock,
    start: Floats | None,
) -> Outcome:
    """Search until the gap closes or a limit is reached. `start` is a point of the statement."""
    state = State(statement, reduction, settings, clock)
    return conclude(state, state.guarded(start, Strategy(state).run))


def solve_one(
    statement: Statement,
    reduction: Reduction,
    settings: Settings,
    clock: Clock,
    start: Floats | None,
    plan: Plan,
    built: MomentSdp,
) -> Outcome:
    """Solve one relaxation of the reduced problem, and no more."""
    state = State(statement, reduction, settings, clock)
    state.lattice = None  # The bound is to be the relaxation's own.

    def run() -> Stop:
        solve_root(state, f"order {plan.orders.max(initial=1)}", plan, built)
        return Stop.ORDER if clock.remaining > 0 else Stop.TIME

    return conclude(state, state.guarded(start, run))
