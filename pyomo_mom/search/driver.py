"""The entry points of the search: all of it, one given relaxation, or one local solve."""

import math
from dataclasses import replace

from pyomo_mom.algebra.problem import Statement
from pyomo_mom.base.arrays import Floats
from pyomo_mom.base.clock import Clock
from pyomo_mom.presolve.chain import Reduction
from pyomo_mom.relaxation.assembly import MomentSdp
from pyomo_mom.relaxation.recipe import Plan
from pyomo_mom.sdp.problem import SdpSolution, SdpStatus
from pyomo_mom.search.leniency import with_give
from pyomo_mom.search.outcome import Outcome, Status, Stop
from pyomo_mom.search.root import solve_root
from pyomo_mom.search.settings import Settings
from pyomo_mom.search.state import State
from pyomo_mom.search.strategy import Strategy
from pyomo_mom.search.verdict import conclude

LOCAL_MESSAGES = {
    Status.FEASIBLE: "A local solve reached this point. Use `solve` to see whether it is the best.",
    Status.UNKNOWN: "A local solve reached no feasible point. Try other values, or use `solve`.",
}


def search(
    statement: Statement,
    reduction: Reduction,
    settings: Settings,
    clock: Clock,
    start: Floats | None,
) -> Outcome:
    """Search until the gap closes or a limit is reached. `start` is a point of the statement."""
    state = State(statement, reduction, settings, clock)
    stop = state.guarded(start, Strategy(state).run)
    if state.bound == math.inf and (lenient := with_give(state, start)):
        state, stop = lenient, lenient.guarded(None, Strategy(lenient).run)
    return conclude(state, stop)


def solve_one(
    state: State, start: Floats | None, plan: Plan, built: MomentSdp
) -> tuple[Outcome, SdpSolution | None]:
    """Solve one relaxation of the reduced problem. Also the SDP's solution, if it converged."""
    state.lattice = None  # The bound is to be the relaxation's own.

    def run() -> Stop:
        solve_root(state, f"order {plan.orders.max(initial=1)}", plan, built)
        return Stop.ORDER if state.clock.remaining > 0 else Stop.TIME

    outcome = conclude(state, state.guarded(start, run))
    converged = SdpStatus.OPTIMAL, SdpStatus.INACCURATE
    solutions = (a.solution for a in state.attempts if a.solution.status in converged)
    return outcome, next(solutions, None)


def solve_locally(state: State, start: Floats) -> Outcome:
    """Polish one start. There is no relaxation, and so no bound."""
    stop = state.guarded(start, lambda: Stop.STALLED if state.clock.remaining > 0 else Stop.TIME)
    outcome = conclude(state, stop)
    if stop is not Stop.STALLED:
        return outcome
    return replace(outcome, message=LOCAL_MESSAGES.get(outcome.status, outcome.message))
