"""Multistart: the centre of the box, two corners, and then random points while they pay."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from pyomo_mom.presolve.scaling import Frame
from pyomo_mom.recovery.crossover import patches
from pyomo_mom.search import tuning
from pyomo_mom.search.heuristics.protocol import Call, Start, When
from pyomo_mom.search.heuristics.saturation import Saturation
from pyomo_mom.search.state import State


class Multistart:
    name, when = "multistart", When.BEGIN | When.BETWEEN_RELAXATIONS

    def __init__(self) -> None:
        self._turns, self._saturation = count(), Saturation()

    def propose(self, state: State, call: Call) -> Iterator[Start]:
        """Go on where the last call ended. In a large problem, mostly perturb the incumbent."""
        if call.when is When.BEGIN:
            self._turns, self._saturation = count(), Saturation()
        while not self._saturation.is_reached(state):
            turn = next(self._turns)
            problem, domains, best = state.problem, state.domains, state.incumbents.best
            vast = (domains.upper - domains.lower > tuning.VAST_RANGE) & (turn % 3 != 2)
            frame = Frame.of(domains, best, ~problem.domains.bounded | vast)
            u = state.rng.uniform(-1, 1, problem.n)
            start = frame.point(
                (0, -1, 1)[turn] * tuning.CORNER + tuning.JITTER * u if turn < 3 else u
            )
            if turn >= 3:  # Without bounds, any size may be right. No start sits on a bound.
                loose = ~problem.domains.bounded & (turn % 3 == 2)
                size = np.where(loose, tuning.LOOSE_SIZES ** state.rng.random(), 1.0)
                start = frame.point(size * u)
                start = 2 * np.clip(start, domains.lower, domains.upper) - start
            if (
                turn >= 3
                and turn % 4
                and best is not None
                and problem.n >= tuning.CROSSOVER_VARIABLES
            ):
                start = np.where(patches(problem, state.rng), start, best)
            # Rounding a random point seldom meets the rows: solve the continuous relaxation first.
            constrained = len(problem.rows) or not domains.bounded.all()
            if (
                (domains.discrete & ~domains.fixed).any()
                and constrained
                and (turn == 0 or (best is None and turn % 2 == 0))
            ):
                start = state.polisher.relaxed(start)
            # A large barrier forgets where a start lies in a convex set, so some are held near.
            near = turn >= 3 and turn % 2 == 0
            yield Start(state.written.consistent(start) if near else start, near, combine=True)
            self._saturation.add(state, state.polisher.last_value)
