"""The linear engine: cuts and bound tightening on LPs, then a MILP master, whose points refine it.

Where the continuous part is convex, this is Duran and Grossmann's outer approximation. Elsewhere a
partition is refined around the master's points.
"""

import logging
import math

import numpy as np

from pyomo_mom.base.arrays import Floats
from pyomo_mom.base.clock import Clock
from pyomo_mom.linear.partition import Partition
from pyomo_mom.linear.solving.highs import Lp
from pyomo_mom.linear.solving.program import Program
from pyomo_mom.linear.tightening import tighten
from pyomo_mom.search import tuning
from pyomo_mom.search.heuristics.protocol import Call, When
from pyomo_mom.search.heuristics.registry import run_heuristics
from pyomo_mom.search.linear.link import Link
from pyomo_mom.search.linear.master import ACTIVITY, Master, SecondsLeft
from pyomo_mom.search.linear.subproblem import Subproblem

DISTRUSTED = "HiGHS's bound rules out a checked point, so it is dropped, and HiGHS is used no more"

logger = logging.getLogger(__name__)


class LinearEngine:
    """`bound` is the engine's own. It is `finished` if more rounds could not raise that.

    It `is_exact` if its master lacks only tangents.
    """

    def __init__(self, link: Link) -> None:
        self.link, self.state, self.relaxation = link, link.state, link.relaxation
        self.bound, self.rounds = -math.inf, 0
        self.finished = not link.take_domains()
        self.partition = Partition(link.lifted, self.relaxation.box)
        self.is_exact = self.partition.is_complete(self.relaxation.box)
        self._safe = link.lifted.exact  # Whether the box and the rows rest on no tolerance.
        self._is_discrete = bool((link.lifted.extended.used & self.relaxation.box.integer).any())
        self._cut_short = False  # Whether the last LP outlasted its turn.
        self._touched = self._tightened_at = math.nan
        self._seconds = self._tightening_seconds = self._heuristic_seconds = 0.0

    def run_round(self, seconds_left: SecondsLeft) -> None:
        """Strengthen the LP, solve one master, and refine the relaxation where its points miss."""
        state, started = self.state, self.state.clock.elapsed
        self.finished |= not self.link.take_domains()
        point = self._strengthen(seconds_left)
        if not self._is_over() and not self._cut_short:
            best = self._solve_master(point, seconds_left)
            self._run_heuristics(tuple(p for p in (best, point) if p is not None), started)
        self.rounds += 1
        self._seconds += state.clock.elapsed - started
        if state.bounds.refuted:
            self.finished = True
            state.reporter.tell(DISTRUSTED)

    def _is_over(self) -> bool:
        state = self.state
        return self.finished or state.closed or state.bounds.refuted or state.clock.remaining <= 0

    def _strengthen(self, seconds_left: SecondsLeft) -> Floats | None:
        """Alternate cuts and bound tightening while that pays. Return the LP's point."""
        state, started, before, point = self.state, self.state.clock.elapsed, self.bound, None
        while not self._is_over():
            fresh, point = point is None and not self.rounds, self._cut(seconds_left)
            if fresh and point is not None and not (state.closed or self._is_discrete):
                self.link.polish(point, "LP's point")
            if self._is_over() or self._cut_short or not self._tighten(seconds_left):
                break
        if not self.rounds or self.bound > before + state.incumbents.gap or state.closed:
            state.reporter.record("linear relaxation", self.bound, started)
        return point

    def _cut(self, seconds_left: SecondsLeft) -> Floats | None:
        """Solve the LP, with rounds of cuts until they gain little."""
        state, relaxation = self.state, self.relaxation
        if state.incumbents.value != self._touched and (best := self.link.incumbent()) is not None:
            relaxation.touch(best, around=True)
            self._touched = state.incumbents.value
        state.reporter.begin("linear relaxation")
        clock = Clock(min(state.clock.remaining, seconds_left(self.bound)))
        lp = Lp(relaxation.program(), self.link.gap, clock)
        found = relaxation.cut(lp, state.bounds.cutoff, tuning.CUT_ROUNDS, tuning.CUT_PROGRESS)
        if self._safe and found.value > -math.inf:
            state.bounds.update(lp.safe_bound() - self.link.lifted.noise)
        self._raise_bound(found.value)
        state.reporter.show("linear relaxation", often=bool(self.rounds))
        self._cut_short = found.point is None and clock.remaining <= 0
        return found.point

    def _tighten(self, seconds_left: SecondsLeft) -> bool:
        """Run a round of bound tightening if one is due, and tell whether it gained much."""
        state, box, clock = self.state, self.relaxation.box, self.state.clock
        columns, started = self.relaxation.nonconvex_columns(), clock.elapsed
        seconds = tuning.TIGHTENING_SECONDS + tuning.TIGHTENING_SHARE * self._seconds
        seconds = min(seconds - self._tightening_seconds, seconds_left(self.bound), clock.remaining)
        if not len(columns) or seconds <= 0 or self._tightened_at == state.bounds.cutoff:
            return False
        program, ceiling = self.relaxation.program(), state.bounds.lower_ceiling()
        noise = self.link.lifted.noise
        self._safe &= bool(box.bounded[self.link.lifted.extended.used].all())
        bounds = tighten(program, columns, ceiling + noise, self._safe, Clock(seconds))
        self.finished |= not self.relaxation.restrict(*bounds, ceiling)
        if self._safe:
            self.link.give_domains()
        self._tightening_seconds += clock.elapsed - started
        old, new = ((b.upper - b.lower)[columns] for b in (box, self.relaxation.box))
        gain = 1 - np.nan_to_num(new / old, nan=1.0).mean()
        logger.debug("Tightening cut %.0f%% off %d ranges", 100 * gain, len(columns))
        if gain < tuning.TIGHTENING_GAIN:
            self._tightened_at = state.bounds.cutoff
        return bool(gain >= tuning.TIGHTENING_GAIN)

    def _solve_master(self, point: Floats | None, seconds_left: SecondsLeft) -> Floats | None:
        """Solve the MILP, or with no integers take the LP's point, and cut its points off."""
        state, relaxation, partition = self.state, self.relaxation, self.partition
        started, cutoff, size = state.clock.elapsed, state.bounds.cutoff, relaxation.size
        program = partition.applied(relaxation.program(), relaxation.box)
        points, stopped = [] if point is None else [point], False
        if (program.integer & (program.lower < program.upper)).any():
            master = Master(self.link, self.bound, self._seconds, seconds_left)
            progress = master.solve(program, self._start(program), self.is_exact)
            points, stopped = master.points, master.stopped
            closing = state.incumbents.found and progress.bound >= state.bounds.cutoff
            if closing and not Subproblem(self.link).holds_incumbent():
                state.bounds.distrust()
            self._raise_bound(progress.bound)
            kind = "piecewise linear relaxation" if partition.breaks else "outer approximation"
            state.reporter.record(kind, self.bound, started, nodes=progress.nodes, cause=ACTIVITY)
        if state.closed:
            return None
        changes = relaxation.size - size + sum(relaxation.separate(point) for point in points[-1:])
        if points:
            changes += partition.refine(points[-1], relaxation.box)
        shape = len(program.rows), len(program.cost), program.integer.sum(), len(points), changes
        logger.debug("%d rows and %d columns, %d integer, gave %d points and %d cuts", *shape)
        self.finished |= not (changes or stopped or state.bounds.cutoff < cutoff)
        return points[-1] if points else None

    def _run_heuristics(self, points: tuple[Floats, ...], started: float) -> None:
        """Give the heuristics on sub-MILPs their share, which is larger while there is no point."""
        state, before = self.state, self.state.clock.elapsed
        share = tuning.SUB_MILP_SHARES[bool(state.incumbents.found)]
        seconds = share * (self._seconds + before - started) - self._heuristic_seconds
        if seconds > 0 and self._is_discrete and not self._is_over():
            with self.link.own_time():
                run_heuristics(state, Call(When.MASTER_SOLVED, seconds, points, link=self.link))
            self._heuristic_seconds += state.clock.elapsed - before

    def _start(self, program: Program) -> Floats | None:
        """Give the master's integer columns their values at the incumbent."""
        if (best := self.link.incumbent()) is None:
            return None
        pieces = self.partition.integers_at(best, self.relaxation.box)
        return np.append(best[program.integer[: len(best)]], pieces)

    def _raise_bound(self, bound: float) -> None:
        """Record a relaxation's bound. Each holds the incumbent, so none can be far above that."""
        if bound > self.state.bounds.lower_ceiling():
            self.state.bounds.distrust()
        self.bound = max(self.bound, bound)
        self.finished |= bound == math.inf
        self.state.bounds.trust(bound)
