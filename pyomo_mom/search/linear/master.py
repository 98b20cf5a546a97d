"""One run of the MILP master: which of its points are polished, and when it ends."""

import math
from collections.abc import Callable
from dataclasses import replace

from pyomo_mom.base.arrays import Floats
from pyomo_mom.linear.solving.highs import MilpSettings, Progress, solve_milp
from pyomo_mom.linear.solving.program import Program
from pyomo_mom.search import tuning
from pyomo_mom.search.linear.link import Link
from pyomo_mom.search.linear.subproblem import Subproblem

SecondsLeft = Callable[[float], float]
"""What is left of the linear engine's turn, if its bound were this."""

ACTIVITY = "linear relaxation with integers"


class Master:
    """`points` are those that HiGHS found below the cutoff, the best last.

    `floor` is the bound known before, from `past` seconds.
    The run is `stopped` if time or patience ran out.
    """

    def __init__(self, link: Link, floor: float, past: float, seconds_left: SecondsLeft) -> None:
        self.link, self.state, self.floor, self.gap = link, link.state, floor, link.gap
        self.points: list[Floats] = []
        self.stopped, self._seconds_left, self._value = False, seconds_left, math.inf
        self._started = self._improved = self.state.clock.elapsed
        self._unpolished: list[Floats] = []
        self._polishing, self._past = 0.0, past
        self._subproblem = Subproblem(link)

    def solve(self, program: Program, start: Floats | None, thorough: bool) -> Progress:
        """Run HiGHS, and polish its best points."""
        state, settings = self.state, self.state.settings
        gaps = tuning.MILP_GAP * self.gap, 0.0 if state.incumbents.found else settings.rel_gap / 2
        milp = MilpSettings(start, *gaps, self._found, self._enough, thorough)
        known = state.reporter.known
        state.reporter.begin(ACTIVITY)
        try:
            progress = solve_milp(program, replace(milp, seed=settings.seed), state.clock)
        finally:
            state.reporter.known = known
        if self._unpolished and self._unpolished[-1] is self.points[-1]:
            self._polish()
        while self._unpolished and self._may_polish() and progress.bound < state.bounds.cutoff:
            self._polish()
        for point in self._unpolished[-tuning.SEPARATED_POINTS :]:
            self.link.relaxation.separate(point)
        return progress

    def _found(self, point: Floats, value: float) -> None:
        if value < min(self._value, self.state.bounds.cutoff):
            self.points.append(point)
            self._unpolished.append(point)
            self._value, self._improved = value, self.state.clock.elapsed

    def _may_polish(self) -> bool:
        return self._polishing <= tuning.POLISH_SHARE * (self.state.clock.elapsed - self._started)

    def _polish(self) -> None:
        started = self.state.clock.elapsed
        self._subproblem.solve(self._unpolished.pop())
        self._polishing += self.state.clock.elapsed - started

    def _enough(self, progress: Progress) -> bool:
        """End the run once the gap is closed, or its own best point shows that it cannot be."""
        state, bound = self.state, max(progress.bound, self.floor)
        if state.settings.log and bound < math.inf:
            state.reporter.known = max(state.reporter.known, bound)
            state.reporter.show(ACTIVITY, often=True)
            state.reporter.begin(ACTIVITY)
        fresh = bool(self._unpolished) and self._unpolished[-1] is self.points[-1]
        if fresh and self._may_polish():
            self._polish()
            fresh = False
        if bound >= state.bounds.cutoff:
            return True
        false = min(state.bounds.cutoff - self._value, max(abs(self._value), self.gap))
        if self.points and not fresh and false > 0:
            if self._value - bound <= tuning.FALSE_GAP * false:
                return True
            patience = tuning.FALSE_PATIENCE * (self._past + self._improved - self._started)
            self.stopped = state.clock.elapsed - self._improved > patience + tuning.LEAST_TURN
        self.stopped |= self._seconds_left(bound) <= 0
        return self.stopped
