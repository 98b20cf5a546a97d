"""Models that have no point in exact arithmetic, and yet have some within the tolerance."""

from dataclasses import replace

import numpy as np

from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats
from pyomo_mom.base.clock import OutOfTime
from pyomo_mom.base.status import Stop
from pyomo_mom.presolve.chain import presolve
from pyomo_mom.search import tuning
from pyomo_mom.search.heuristics.protocol import Call, When
from pyomo_mom.search.heuristics.registry import run_heuristics
from pyomo_mom.search.state import State


def with_widened_rows(exact: State, start: Floats | None) -> State | None:
    """Begin a search in which the rows may miss by a little, if a point is then found.

    Its bounds hold for the exact rows too, and its points are still judged by those. The rows are
    widened enough to hold the best point of the exact search, which that search has ruled out.
    """
    statement, settings, clock = exact.statement, exact.settings, exact.clock
    feasibility, found = statement.feasibility, exact.incumbents.found
    share = min(tolerances.FEASIBILITY_MARGIN, 0.1 * settings.feasibility_tol)
    allowed_misses = share * feasibility.floors * ~feasibility.discrete
    if found:
        start = found[0].point
        values = statement.polynomials.evaluate(start)[0][1:]
        allowed_misses = np.maximum(
            allowed_misses, 2 * np.maximum(statement.lower - values, values - statement.upper)
        )
    widened = replace(
        statement, lower=statement.lower - allowed_misses, upper=statement.upper + allowed_misses
    )
    try:
        with clock.stage("presolve"):
            reduction = presolve(widened, keep_cliques=settings.cliques is not None, rescale=True)
    except OutOfTime:  # The proof for the exact rows stands.
        return None
    state = State(statement, reduction, settings, clock, found, exact)
    work = tuning.WIDENED_MULTISTART + tuning.WIDENED_SHARE * exact.budget.relaxation_work

    def seek_point() -> Stop:
        run_heuristics(state, Call(When.GIVEN_START, points=() if start is None else (start,)))
        run_heuristics(state, Call(When.BEGIN, work))
        return Stop.STALLED

    state.guarded(seek_point)
    if reduction.infeasible or not state.incumbents.found:
        return None
    state.reporter.tell(
        f"The rows have no exact solution. Going on with each allowed to miss by {share:g}."
    )
    return state
