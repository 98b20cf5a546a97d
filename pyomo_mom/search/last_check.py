"""The last check of a claim: local solves on the model as it was written, with no presolve.

It is a net under the reductions, which are meant to be sound without it.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyomo_mom.base.arrays import Floats
from pyomo_mom.base.clock import GRACE, Clock, OutOfTime
from pyomo_mom.base.machine import serial_blas
from pyomo_mom.presolve.chain import choose_origin
from pyomo_mom.presolve.reduction import Reduction
from pyomo_mom.presolve.scaling import Frame
from pyomo_mom.recovery.local.newton import SECONDS_PER_OPERATION
from pyomo_mom.recovery.local.polish import Polisher, local_solver
from pyomo_mom.search.incumbents import CheckedPoint, Incumbents
from pyomo_mom.search.state import State

SHARE, LEAST_SECONDS = 0.05, 0.02
"""The check gets this share of the solve's time, and at least these seconds."""

MOST_STARTS = 5

SECONDS_PER_TERM = 2e-6
"""The cost of preparing the local solves. A check that could do no more than that is left out."""


def unreduced(state: State) -> Reduction:
    """Multiply the statement out about the best point, and reduce nothing."""
    found = state.incumbents.found
    origin = choose_origin(state.statement, found[0].point if found else None)
    with np.errstate(all="ignore"):
        return Reduction.of(state.statement, origin)


def find_refutation(state: State, start: Floats | None) -> CheckedPoint | None:
    """Look for a point that surely meets the rows, and beats the bound by more than the gap."""
    settings, bound = state.settings, state.bounds.best
    seconds = min(max(SHARE * state.clock.elapsed, LEAST_SECONDS), state.clock.remaining + GRACE)
    terms = max(
        len(p.owners) for p in (state.problem.polynomials, state.statement.polynomials.outer)
    )
    cost, factors = SECONDS_PER_TERM * terms, state.statement.factors
    cost += SECONDS_PER_OPERATION * factors.newton_operations if factors else 0.0
    if bound == -np.inf or state.bounds.unbounded or cost > seconds:
        return None
    try:
        with state.clock.stage("check"), serial_blas(), np.errstate(all="ignore"):
            clock, reduction = Clock(seconds), unreduced(state)
            if reduction.infeasible:  # A domain is empty.
                return None
            judge = Incumbents(state.statement, reduction, replace(settings, max_solutions=1))
            solver = local_solver(settings.polish)
            polisher = Polisher(reduction.problem.nominal, solver, clock)
            for point in _points(state, start, reduction, polisher):
                if judge.objective_at(reduction.back(point)) >= bound:
                    continue
                found = judge.check(reduction.back(point), True)
                if found and judge.refutes(found, bound):
                    return found
    except OutOfTime:
        pass
    return None


def _points(
    state: State, start: Floats | None, reduction: Reduction, polisher: Polisher
) -> Iterator[Floats]:
    """Yield the user's start, then local optimizers from the known points and random ones."""
    known = [c.point for c in state.incumbents.found[:1]] + ([] if start is None else [start])
    starts = [reduction.forward(point) for point in known]
    if start is not None:
        yield starts[-1]
    domains, rng = reduction.problem.domains, np.random.default_rng(state.settings.seed)
    frame = Frame.of(domains, starts[0] if starts else None, domains.reach > 1e5)
    for turn in range(MOST_STARTS):
        guess = (
            starts[turn] if turn < len(starts) else frame.point(rng.uniform(-1, 1, len(domains)))
        )
        if (point := polisher.polish(guess, near=False)) is not None:
            yield point
        if polisher.clock.remaining <= 0 or polisher.work > polisher.clock.limit:
            return
