"""Local branching, by Fischetti and Lodi: the best point within a few flips of the incumbent."""

import math
from collections.abc import Iterator

import numpy as np

from pyomo_mom.base.arrays import Floats
from pyomo_mom.linear.solving.program import Program, Rows
from pyomo_mom.search import tuning
from pyomo_mom.search.heuristics.protocol import Call, Start, When
from pyomo_mom.search.heuristics.sub_milps.solve import improving_start
from pyomo_mom.search.state import State


def flips(program: Program, point: Floats, least: float, most: float) -> Rows:
    """Bound how many binaries differ from a point's."""
    columns = program.binaries
    ones = point[columns] > 0.5
    entries = [(0 * columns, columns, np.where(ones, -1.0, 1.0))]
    return Rows.of(entries, np.array([least - ones.sum()]), most - ones.sum())


class LocalBranching:
    name, when = "local branching", When.MASTER_SOLVED
    _value, _radius = math.nan, 0

    def propose(self, state: State, call: Call) -> Iterator[Start | None]:
        """Search ever wider rings around one incumbent, and begin again with the next."""
        while (link := call.link) and (best := link.incumbent()) is not None:
            if state.incumbents.value != self._value:
                self._value, self._radius = state.incumbents.value, 0
            program, inner = link.relaxation.program(), self._radius
            if 2 * inner >= len(program.binaries):
                return
            self._radius = max(2 * inner, tuning.FIRST_FLIPS)
            yield improving_start(link, program.plus(flips(program, best, inner + 1, self._radius)))
