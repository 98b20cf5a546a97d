"""The continuous problem that is left when the integers are fixed."""

from functools import cached_property

import numpy as np

from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats
from pyomo_mom.linear.solving.highs import Lp, LpSolution
from pyomo_mom.linear.solving.program import Program
from pyomo_mom.search import tuning
from pyomo_mom.search.linear.link import Link


class Subproblem:
    """Cutting planes on one LP settle most assignments, at a small part of a local solve's cost."""

    def __init__(self, link: Link) -> None:
        self.link, self.state = link, link.state

    def solve(self, point: Floats) -> None:
        """Polish a master's point, unless cuts show that its integers allow no better incumbent."""
        cutoff, found = self.state.bounds.cutoff, self._relax(point, tuning.SUBPROBLEM_ROUNDS)
        if found.value < cutoff:
            if found.point is not None and not len(self.link.relaxation.nonconvex_columns()):
                point = found.point
            self.link.polish(point, "MILP's point")

    def holds_incumbent(self) -> bool:
        """Test HiGHS on a known answer: with the incumbent's integers, it must reach its value.

        There is no test if the rows admit only a mirror image of the incumbent.
        """
        point, ceiling = self.link.incumbent(), self.state.bounds.lower_ceiling()
        if point is None:
            return True
        problem, point = self.link.reduction.problem, self.link.relaxation.box.nearest(point)
        values, sizes = problem.rows(point), 1 + problem.rows.magnitudes(point)
        misses = np.maximum(problem.lower - values, values - problem.upper) / sizes
        admitted = misses.max(initial=0) <= tolerances.LINEAR_VIOLATION
        if not admitted or problem.objective(point)[0] > ceiling:
            return True
        return self._relax(point, 0).value <= ceiling

    def _relax(self, point: Floats, rounds: int) -> LpSolution:
        columns = self._program.integer.nonzero()[0]
        self._lp.restrict(columns, np.round(point[columns]), np.round(point[columns]))
        return self.link.relaxation.cut(
            self._lp, self.state.bounds.cutoff, rounds, tuning.CUT_PROGRESS
        )

    @cached_property
    def _program(self) -> Program:
        return self.link.relaxation.program()

    @cached_property
    def _lp(self) -> Lp:
        return Lp(self._program, self.link.gap, self.state.clock)
