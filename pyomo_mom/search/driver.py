"""The entry points of the search: no relaxation chosen, or one that is given."""

from collections.abc import Callable

import numpy as np

from pyomo_mom.algebra.problem import Statement
from pyomo_mom.base.arrays import Floats
from pyomo_mom.base.clock import Clock, OutOfTime
from pyomo_mom.base.machine import serial_blas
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
    return _guarded(state, start, Strategy(state).run)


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

    def run() -> Stop:
        solve_root(state, f"order {plan.orders.max(initial=1)}", plan, built)
        return Stop.ORDER if clock.remaining > 0 else Stop.TIME

    return _guarded(state, start, run)


def _guarded(state: State, start: Floats | None, run: Callable[[], Stop]) -> Outcome:
    """Whatever ends the run, what it had found is returned."""
    stop = Stop.PROVED
    try:
        with serial_blas(), np.errstate(all="ignore"):
            if start is not None:
                state.incumbents.keep(state.incumbents.check(start, False))
            if not state.reduction.infeasible:
                if start is not None:
                    state.try_start(
                        state.reduction.forward(start), near=bool(state.incumbents.found)
                    )
                stop = run()
    except OutOfTime:
        stop = Stop.TIME
    except MemoryError:
        stop = Stop.MEMORY
    except KeyboardInterrupt:
        stop = Stop.INTERRUPTED
    return conclude(state, stop)
