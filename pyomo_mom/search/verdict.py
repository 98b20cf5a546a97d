"""From the state of a finished search to its status, and the words that explain it."""

import math

from pyomo_mom.base.status import Status, Stop
from pyomo_mom.relaxation.hierarchy import REASONS
from pyomo_mom.search.outcome import Outcome
from pyomo_mom.search.state import State

WITHIN_TOLERANCES = (
    " The bound is not safe: it rests on the tolerances of HiGHS, which solved linear relaxations."
    " For a polynomial model, `result.certify()` seeks an exact proof."
)


def conclude(state: State, stop: Stop) -> Outcome:
    """Decide the status from the bounds and the incumbents, and explain it."""
    incumbents, bound = state.incumbents, state.bounds.best
    safe = (bound <= state.bounds.safe and math.isfinite(bound)) or bound == math.inf
    points = [candidate.point for candidate in incumbents.found[:1]]
    if state.bounds.unbounded:
        status, bound, safe = Status.UNBOUNDED, -math.inf, False
        message = "The objective improves without end along a feasible ray. Bound the variables."
    elif bound == math.inf:
        status = Status.INFEASIBLE
        message = "No point meets all the rows and bounds: a checked proof shows it."
    elif state.closed:
        status, points = Status.OPTIMAL, [c.point for c in incumbents.optimizers()]
        message = "The bound meets the best point."
        if state.bounds.closed_by_highs:
            message += WITHIN_TOLERANCES
        elif not safe:
            message += (
                " The bound is an estimate, which a point far from this one could refute: bound"
                " every variable to make it safe."
            )
    else:
        status = (
            Status.FEASIBLE if points else Status.BOUNDED if bound > -math.inf else Status.UNKNOWN
        )
        stop = Stop.STALLED if stop is Stop.PROVED else stop  # A late point refuted an estimate.
        message = REASONS[stop].format(limit=state.clock.limit)
        if bound == -math.inf and not state.store.bounded:
            message += " There is no finite bound: give every variable finite bounds."
    solved = any(relaxation.has_moments for relaxation in state.relaxations)
    return Outcome(
        status=status,
        stop=Stop.PROVED if state.closed else stop,
        message=message,
        bound=bound,
        bound_is_safe=safe,
        objective=incumbents.value if points else None,
        points=points,
        complete=state.complete and status is Status.OPTIMAL,
        history=state.reporter.history,
        integrate=state.integrate if solved else None,
        state=state,
    )
