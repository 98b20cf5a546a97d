"""Raising the order of a moment problem until atoms meet the bound, or the bound stops rising."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from pyomo_mom.applications.distributions.stats import InfiniteMoment
from pyomo_mom.applications.measures.atoms import candidates
from pyomo_mom.applications.measures.fitting import Found
from pyomo_mom.applications.measures.problem import MomentProblem
from pyomo_mom.applications.measures.relaxation import estimate
from pyomo_mom.applications.measures.scaling import ScaledMomentProblem, scale_problem
from pyomo_mom.applications.measures.step import Step, solve_order
from pyomo_mom.applications.solving import ENDINGS, Progress, check_order, obstacle, orders
from pyomo_mom.base.clock import Clock, OutOfTime
from pyomo_mom.base.settings import Settings
from pyomo_mom.base.status import Record, Status, Stop
from pyomo_mom.sdp.problem import SdpStatus

REASONS = {
    Stop.ORDER: "Only the relaxation of the given order was solved. A higher one may be tighter.",
    Stop.TIME: "The time limit leaves no room for a higher order. Raise `time_limit` for one.",
    Stop.MEMORY: "The next order does not fit in `memory_limit`.",
    Stop.STALLED: "Higher orders have stopped improving the bound.",
    Stop.INTERRUPTED: "The solve was interrupted.",
}


@dataclass(eq=False)
class HierarchyState:
    """The state of the search, and in the end its outcome. The problem is minimized.

    `floor` is a safe bound that needs no relaxation.
    """

    settings: Settings
    clock: Clock
    best: Step | None = None
    found: Found | None = None
    stop: Stop = Stop.ORDER
    history: list[Record] = field(default_factory=list)
    steps: list[Step] = field(default_factory=list)
    floor: float = -math.inf
    remark: str = ""
    refutation: str = "No measures on these supports meet the constraints."

    @property
    def bound(self) -> float:
        if self.best is None or self.floor >= self._rank(self.best):
            return self.floor
        return self.best.bound

    @property
    def safe(self) -> bool:
        return self.best is None or self.best.safe or self.bound == self.floor

    def _rank(self, step: Step) -> float:
        """A safe bound wins over an estimate that is within the gap of it."""
        return step.bound - (not step.safe) * self.settings.allowed_gap(step.bound) / 2

    @property
    def status(self) -> Status:
        if self.found:
            closed = self.found.objective - self.bound <= self.settings.allowed_gap(
                self.found.objective
            )
            return Status.OPTIMAL if closed else Status.FEASIBLE
        if math.isinf(self.bound):
            return Status.INFEASIBLE if self.bound > 0 else Status.UNKNOWN
        return Status.BOUNDED

    @property
    def message(self) -> str:
        if self.status is Status.OPTIMAL:
            return "The atoms meet the constraints, and the bound shows that they are optimal."
        if self.status is Status.INFEASIBLE:
            return self.refutation
        advice = self.remark
        if self.bound == -math.inf and self.stop in (Stop.ORDER, Stop.STALLED):
            advice = (
                "No finite bound was found: the problem may be unbounded, or its supports and "
                "masses may need bounds."
            )
        return f"{advice} {REASONS[self.stop]}".strip()

    def run(self, search: Callable[[], Stop]) -> None:
        """A limit or Ctrl-C ends the search, and leaves what it has found."""
        try:
            self.stop = search()
        except OutOfTime:
            self.stop = Stop.TIME
        except MemoryError:
            self.stop = Stop.MEMORY
        except KeyboardInterrupt:
            self.stop = Stop.INTERRUPTED

    def take(self, step: Step, started: float) -> None:
        """Record a relaxation. Atoms beyond a bound discredit it if it is not safe."""
        self.steps.append(step)
        self._choose()
        if step.solved and step.relaxed:
            sign, now = self.settings.sign, self.clock.elapsed
            objective = sign * self.found.objective if self.found else None
            count = len(step.relaxed.scaled.parts)
            record = step.solved.record(
                step.order, count, sign * step.bound, objective, now - started, now
            )
            self.history.append(record)
            if self.settings.log:
                self.settings.log(f"order {step.order}: bound {record.bound:.10g}")

    def offer(self, found: Found) -> None:
        """Atoms that pass a safe bound owe that to the tolerance on the rows, and are refused."""
        gap = self.settings.allowed_gap(found.objective)
        if any(step.safe and step.bound > found.objective + gap for step in self.steps):
            return
        if not self.found or found.objective < self.found.objective - gap / 100:
            self.found = found
            self._choose()

    def _choose(self) -> None:
        """The best bound that the atoms do not contradict."""
        allowed = self.settings.allowed_gap
        if self.found:
            limit = self.found.objective + allowed(self.found.objective)
            if any(step.safe and step.bound > limit for step in self.steps):
                self.found = None
        limit = self.found.objective + allowed(self.found.objective) if self.found else math.inf
        sound = [step for step in self.steps if step.bound <= limit]
        self.best = max(sound, key=self._rank, default=None)

    def ending(self, step: Step, progress: Progress) -> Stop | None:
        if self.status in (Status.OPTIMAL, Status.INFEASIBLE):
            return Stop.PROVED
        status = step.solved.solution.status if step.solved else SdpStatus.OPTIMAL
        if status in ENDINGS:
            return ENDINGS[status]
        if self.settings.order is None and progress.stalls(self.bound, status):
            return Stop.STALLED
        return None


def solve_moments(problem: MomentProblem, settings: Settings, clock: Clock) -> HierarchyState:
    climb = HierarchyState(settings, clock)
    with clock.stage("presolve"):
        scaled = scale_problem(problem)
        climb.floor = scaled.floor()
    check_order(settings.order, scaled.least_order)
    climb.remark = (
        "Atoms are not sought where a marginal is given, so there is only a bound."
        if problem.families
        else "No atoms were found that meet both the constraints and the bound."
    )
    try:
        climb.run(lambda: _climb(climb, scaled))
    except InfiniteMoment:
        if not climb.steps:
            raise
        climb.stop, climb.remark = Stop.STALLED, "A marginal has no moments of a higher degree."
    return climb


def _climb(climb: HierarchyState, scaled: ScaledMomentProblem) -> Stop:
    settings, clock, progress = climb.settings, climb.clock, Progress(climb.settings)
    for order in orders(settings.order, scaled.least_order):
        if stop := obstacle(estimate(scaled, order), order, settings, clock):
            return stop
        started = clock.elapsed
        step = solve_order(scaled, order, settings, clock)
        climb.take(step, started)
        if step.relaxed and step.solved and step.solved.has_moments and not scaled.problem.families:
            with clock.stage("recovery"):
                for found in candidates(step.relaxed, step.solved.solution.y, settings, clock):
                    climb.offer(found)
                    if climb.status is Status.OPTIMAL:
                        break
        if stop := climb.ending(step, progress):
            return stop
    return Stop.STALLED if settings.order is None else Stop.ORDER
