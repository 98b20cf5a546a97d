"""The problem at one value of the parameters: local solves from the maps, and no SDP."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyomo_mom.algebra.problem import Statement
from pyomo_mom.applications.parametric.cells import confined
from pyomo_mom.applications.parametric.hierarchy import Piece
from pyomo_mom.applications.parametric.partition import Partition
from pyomo_mom.applications.parametric.preparation import held_at
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats
from pyomo_mom.base.clock import Clock
from pyomo_mom.base.settings import Settings
from pyomo_mom.base.status import Stop
from pyomo_mom.presolve.chain import presolve
from pyomo_mom.search.outcome import Outcome
from pyomo_mom.search.state import State
from pyomo_mom.search.verdict import conclude

PAIRS = 2
"""Of opposite starts around the map, for when it may be the mean of distant optimizers."""

FAR_GAPS = 10.0
"""With so many gaps left, the map is also tried further inside its piece, where it is better."""


def solve_at(
    statement: Statement, partition: Partition, point: Floats, settings: Settings, clock: Clock
) -> Outcome:
    """Solve locally at given parameters. On a face between pieces, each gives a start."""
    pieces = [piece for piece, _ in partition.holding(point[None])]
    fixed = confined(statement, point, point)
    known = [piece for piece in pieces if piece.estimates] or pieces
    reductions = (
        replace(r, problem=held_at(r.problem, point - r.origin[: len(point)]))
        if (r := piece.reduction) and not r.infeasible
        else presolve(fixed)
        for piece in known
    )
    state = State(fixed, next(reductions), settings, clock)
    state.bounds.update(max(float(piece.values(point[None])[0]) for piece in pieces))

    def run() -> Stop:
        for turn, piece in enumerate(known):
            if turn and not state.closed:
                state.rebase(next(reductions))
            for start, near in _starts(state, piece, point):
                clock.check()
                state.try_start(start, near)
        return Stop.ORDER

    return conclude(state, state.guarded(run))


def _starts(state: State, piece: Piece, point: Floats) -> Iterator[tuple[Floats, bool]]:
    """Yield starts until the gap closes, each with whether it should be near an optimizer."""
    domains, estimates = state.domains, piece.estimates
    if state.closed:
        return
    if estimates is None:
        centre, steps = domains.nearest(np.zeros(len(domains))), np.ones(len(domains))
        doubtful = True
    else:
        centre = estimates.reduced(np.arange(len(domains)), point[None])[0]
        steps = estimates.deviation * estimates.plan.scaled.frame.radius
        doubtful = np.abs(estimates.deviation).max(initial=0.0) > tolerances.WIDE_SPREAD
    yield centre, estimates is not None
    if (
        estimates
        and not state.incumbents.value - state.bounds.best <= FAR_GAPS * state.incumbents.gap
    ):
        inward = (point + estimates.mean_parameters) / 2
        yield domains.nearest(estimates.reduced(np.arange(len(domains)), inward[None])[0]), False
    for turn in range(2 * PAIRS):
        if state.closed or (state.incumbents.found and not doubtful):
            return
        yield np.clip(centre + steps, domains.lower, domains.upper), bool(state.incumbents.found)
        steps = steps * state.rng.choice([-1.0, 1.0], len(steps)) if turn % 2 else -steps
