"""A feasibility pump, after Bonami, Cornuéjols, Lodi and Margot."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyomo_mom.base.arrays import Floats
from pyomo_mom.search import tuning
from pyomo_mom.search.heuristics.protocol import Call, Start, When
from pyomo_mom.search.heuristics.sub_milps.local_branching import flips
from pyomo_mom.search.heuristics.sub_milps.solve import best_point
from pyomo_mom.search.state import State


class FeasibilityPump:
    name, when = "feasibility pump", When.MASTER_SOLVED

    def __init__(self) -> None:
        self._tried: list[Floats] = []

    def propose(self, state: State, call: Call) -> Iterator[Start | None]:
        """Alternate between the nonlinear rows without integers, and the linear ones with them.

        The MILP takes the binaries nearest to the local solver's, of those not yet tried.
        """
        link = call.link
        while link and not state.incumbents.found:
            program, last = link.relaxation.program(), [*call.points[:1], *self._tried[-1:]]
            if not len(columns := program.binaries):
                return
            start = link.start(last[-1]) if last else np.zeros(state.problem.n)
            target = link.lifted_point(state.polisher.relaxed(start))
            link.relaxation.touch(target)
            cost = np.zeros(len(program.cost))
            noise = tuning.PUMP_NOISE * state.rng.uniform(-1, 1, len(columns))
            cost[columns] = 1 - 2 * target[columns] + noise
            program = program.plus(*(flips(program, old, 1, math.inf) for old in self._tried))
            if (point := best_point(link, replace(program, cost=cost, offset=0.0))) is None:
                yield None
                return
            self._tried.append(point)
            link.relaxation.separate(point)
            yield Start(np.where(state.domains.discrete, link.start(point), link.start(target)))
