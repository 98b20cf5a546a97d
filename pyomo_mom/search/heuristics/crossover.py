"""Partition crossover of a new local optimizer with the incumbent."""

from collections.abc import Iterator

from pyomo_mom.recovery.crossover import cross
from pyomo_mom.search import tuning
from pyomo_mom.search.heuristics.protocol import Call, Start, When
from pyomo_mom.search.state import State


class Crossover:
    name, when = "crossover", When.LOCAL_OPTIMUM

    def propose(self, state: State, call: Call) -> Iterator[Start]:
        """Take the better point's values in each independent place where the two differ."""
        if state.problem.n >= tuning.CROSSOVER_VARIABLES and state.settings.polish:
            with state.clock.stage("polish"):
                mixed = cross(state.problem, *call.points)
            if mixed is not None:
                yield Start(mixed)
