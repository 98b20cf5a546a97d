"""The entry points of the search: all of it, one given relaxation, or one local solve."""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace

from pyomo_mom.algebra.problem import Statement
from pyomo_mom.base.arrays import Floats
from pyomo_mom.base.clock import Clock, OutOfTime
from pyomo_mom.base.settings import Settings
from pyomo_mom.base.status import Status, Stop
from pyomo_mom.presolve.reduction import Reduction
from pyomo_mom.relaxation.assembly import MomentSdp
from pyomo_mom.relaxation.plans import Plan
from pyomo_mom.sdp.problem import SdpSolution, SdpStatus
from pyomo_mom.search.incumbents import CheckedPoint
from pyomo_mom.search.last_check import find_refutation, unreduced
from pyomo_mom.search.outcome import Outcome
from pyomo_mom.search.root.far_regions import bound_far_regions
from pyomo_mom.search.root.feasibility_margin import with_widened_rows
from pyomo_mom.search.root.solve import solve_root
from pyomo_mom.search.state import State
from pyomo_mom.search.strategy import Strategy
from pyomo_mom.search.verdict import conclude

SECURING_SECONDS = 1.0
"""Making an estimate safe may take these seconds, or as long as the search has taken."""

REFUTED = (
    "A point of the model as written beats the bound that was found for its presolved form. That "
    "bound is dropped, and the solve goes on without presolve. Please report this model."
)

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
    stop = state.guarded(start, lambda: _run(state))
    if _needs_wider_rows(state) and (lenient := with_widened_rows(state, start)):
        state, stop = lenient, lenient.guarded(None, lambda: _run(lenient))
    return _checked(state, stop, start, _run)


def _run(state: State) -> Stop:
    """Search, and where an estimate closes the gap, try to replace it by a safe bound."""
    stop = Strategy(state).run()
    if state.closed and not state.unbounded and state.bound > state.safe_bound:
        _secure(state)
        if not state.closed:  # A far point has refuted the estimate.
            stop = Strategy(state).run()
    return stop


def _secure(state: State) -> None:
    """Bound the variables, and search again for a short while with the estimates set aside."""
    clock, estimates = state.clock, state.estimates
    limit = clock.limit
    clock.limit = min(limit, clock.elapsed + max(SECURING_SECONDS, clock.elapsed))
    try:
        if bound_far_regions(state, lambda face: Strategy(face).run()) and state.closed:
            state.say("Next: the same again within the bounds that are now known, for a safe bound")
            state.estimates = []
            Strategy(state).run()
    except OutOfTime:
        pass
    finally:
        clock.limit, state.estimates = limit, estimates


def _needs_wider_rows(state: State) -> bool:
    """Tell whether no point is left, or only one that meets the rows by the tolerance alone."""
    found = state.incumbents.found
    return not found[0].exact and state.contradicted if found else state.bound == math.inf


def _checked(
    state: State, stop: Stop, start: Floats | None, run: Callable[[State], Stop] | None = None
) -> Outcome:
    """Conclude after the last check. If a point refutes the bound, `run` goes on without it."""
    try:
        point = None if stop is Stop.INTERRUPTED else _refutation(state, start)
    except KeyboardInterrupt:
        point = None
    if point is None:
        return conclude(state, stop)
    if point.objective + state.settings.allowed_gap(point.objective) > state.safe_bound:
        state.incumbents.keep(point)  # Only an estimate has fallen.
        again = state
    else:
        warnings.warn(REFUTED, stacklevel=2)
        settings = replace(state.settings, presolve=False)
        again = State(state.statement, unreduced(state), settings, state.clock)
        again.history, again.incumbents.found = state.history, [point]
        again.say(REFUTED)
    if run is None or not state.settings.presolve:
        return conclude(again, Stop.STALLED)
    stop = again.guarded(point.point, lambda: run(again))
    return _checked(again, stop, None, run if again is not state else None)


def _refutation(state: State, start: Floats | None) -> CheckedPoint | None:
    """Find a point that surely meets the rows and beats the bound: the best one, or a new one."""
    found = state.incumbents.found
    if state.contradicted and state.incumbents.is_certain(found[0]):
        return found[0]
    return find_refutation(state, start)


def solve_one(
    state: State, start: Floats | None, plan: Plan, built: MomentSdp, edited: bool = False
) -> tuple[Outcome, SdpSolution | None]:
    """Solve one relaxation of the reduced problem. Also the SDP's solution, if it converged.

    An `edited` relaxation may have rows that the statement lacks, so no point can refute it.
    """
    state.lattice = None  # The bound is to be the relaxation's own.
    state.clock.rationed = True

    def run() -> Stop:
        solve_root(state, f"order {plan.orders.max(initial=1)}", plan, built)
        return Stop.ORDER if state.clock.remaining > 0 else Stop.TIME

    stop = state.guarded(start, run)
    if state.contradicted and not state.incumbents.found[0].exact:
        state.incumbents.found = []  # No exact point is as good, so this one is not optimal.
    outcome = conclude(state, stop) if edited else _checked(state, stop, start)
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
