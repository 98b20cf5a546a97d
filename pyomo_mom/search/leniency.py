"""Models that have no point in exact arithmetic, and yet have some within the tolerance."""

from dataclasses import replace

import numpy as np

from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats
from pyomo_mom.base.clock import OutOfTime
from pyomo_mom.presolve.chain import presolve
from pyomo_mom.search.outcome import Stop
from pyomo_mom.search.points import guesses
from pyomo_mom.search.state import State

LEAST_WORK, WORK_SHARE = 0.02, 0.2
"""Seconds of local solves, and their share of the work that the proof took."""


def with_give(exact: State, start: Floats | None) -> State | None:
    """A search in which the rows may miss by a little, if a local solve then finds a point.

    Its bounds hold for the exact rows too, and its points are still judged by those.
    """
    statement, settings, clock = exact.statement, exact.settings, exact.clock
    share = min(tolerances.GIVE, 0.1 * settings.feasibility_tol)
    give = share * np.minimum(statement.polynomials.outer.largest[1:], 1.0)
    widened = replace(statement, lower=statement.lower - give, upper=statement.upper + give)
    try:
        with clock.stage("presolve"), np.errstate(all="ignore"):
            reduction = presolve(widened, keep_cliques=settings.cliques is not None)
    except OutOfTime:  # The proof for the exact rows stands.
        return None
    state = State(statement, reduction, settings, clock)

    def look() -> Stop:
        state.try_starts(guesses(state), near=False, work=LEAST_WORK + WORK_SHARE * exact.work)
        return Stop.STALLED

    state.guarded(start, look)
    if not state.incumbents.found:
        return None
    state.history = exact.history
    state.say(f"The rows have no exact solution. Going on with each allowed to miss by {share:g}.")
    return state
