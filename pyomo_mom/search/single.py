"""Single steps of the search, for callers that want just one."""

from dataclasses import replace

from pyomo_mom.base.arrays import Floats
from pyomo_mom.relaxation.assembly import MomentSdp
from pyomo_mom.relaxation.recipe import Plan
from pyomo_mom.sdp.problem import SdpSolution, SdpStatus
from pyomo_mom.search.outcome import Outcome, Status, Stop
from pyomo_mom.search.root import solve_root
from pyomo_mom.search.state import State
from pyomo_mom.search.verdict import conclude

LOCAL_MESSAGES = {
    Status.FEASIBLE: "A local solve reached this point. Use `solve` to see whether it is the best.",
    Status.UNKNOWN: "A local solve reached no feasible point. Try other values, or use `solve`.",
}


def solve_sdp(
    state: State, start: Floats | None, plan: Plan, built: MomentSdp
) -> tuple[Outcome, SdpSolution | None]:
    """As `driver.solve_one`, and also the SDP's own solution if the solver converged."""
    state.lattice = None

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
