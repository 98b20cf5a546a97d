"""Bounds for optimal control. The measures are confined to where good trajectories can go."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.intervals import ranges
from pyomo_mom.algebra.series import Series
from pyomo_mom.applications.control.liouville import END, PATH, START, Liouville
from pyomo_mom.applications.control.reachability import reachable
from pyomo_mom.applications.measures.hierarchy import HierarchyState, SolvedMeasures, solve_order
from pyomo_mom.applications.measures.problem import MomentProblem, UnknownMeasure
from pyomo_mom.applications.measures.relaxation import estimate
from pyomo_mom.applications.measures.scaling import scale_problem, within_unit
from pyomo_mom.base.arrays import Floats
from pyomo_mom.base.clock import Clock
from pyomo_mom.base.settings import Settings
from pyomo_mom.base.status import Stop
from pyomo_mom.presolve.scaling import Frame
from pyomo_mom.relaxation.hierarchy import Hierarchy, requested
from pyomo_mom.relaxation.solve import (
    run_guarded,
)

LEEWAY, GROWTH, MOST_GROWTHS = 1.15, 1.3, 60
"""A trial horizon is this much longer than the bound requires, and grows so when it is refuted."""

WORTH_NARROWING = 1 / 3
"""A bounded set of states is also narrowed if that leaves less than this share of its volume."""

SCOUTING_ORDER = 4
"""Before a given order, those up to this one are solved to find a horizon."""


OUTLOOK = 1.5
"""A value function that needs a horizon of its own has one this much longer than the search's."""


@dataclass(frozen=True, eq=False)
class ValueFunction:
    """A lower bound on the cost to go in the box `domain`: the smaller of `series` and `cap`."""

    series: Series
    domain: Floats
    safe: bool
    cap: float = math.inf


class Control:
    """The hierarchy of a control problem. `kept` is its best relaxation, with box and horizon.

    Where time has a least cost per unit, `rate`, a trajectory that takes longer than a trial
    horizon costs more than `floor` + `rate`·horizon. So a relaxation may leave it out, and its
    bound then counts up to that much.
    """

    def __init__(self, problem: MomentProblem, settings: Settings, clock: Clock) -> None:
        self.problem, self.state = problem, HierarchyState(settings, clock)
        self.kept: tuple[SolvedMeasures, Floats, float] | None = None
        (liouville,) = problem.families
        assert isinstance(liouville, Liouville)
        self.liouville, self.n = liouville, len(liouville.rates.outer)
        costs = [_least_cost(measure) for measure in problem.measures]
        self.rate = costs[PATH]
        self.last_cost = costs[END] + float(problem.linear.constant_terms[0])
        self.floor = costs[START] + self.last_cost
        self.shortest, self.longest = problem.measures[PATH].mass
        self.limited = self.rate > 0 and math.isfinite(self.floor + self.rate)
        self.limited &= self.shortest < self.longest
        self.horizon = min(self.longest, max(self.shortest, 1.0)) if self.limited else self.longest

    def solve(self) -> None:
        state = self.state
        state.remark = "The bound holds for every control. Compare it with a discretized solution."
        if (path := self.problem.measures[PATH].box) and not path.bounded[self.n :].all():
            state.remark = "Bounds on the controls may give a tighter bound, and a safe one."
        if self.horizon == math.inf:
            state.remark = "Time costs nothing here, so a limit on it may give a tighter bound."
        state.refutation = "No trajectory meets the constraints."
        state.stop = run_guarded(self._raise_order)

    def _raise_order(self) -> Stop:
        state, settings = self.state, self.state.settings
        if self.shortest > self.longest or any(m.box is None for m in self.problem.measures):
            state.raise_floor(math.inf)
            return Stop.PROVED
        with state.clock.stage("presolve"):
            least = scale_problem(self._within(None, self.horizon)).least_order
        duration = self.shortest if self.rate >= 0 else self.longest
        state.floor = self.floor + self.rate * duration
        scouts = range(least, min(settings.order or 0, SCOUTING_ORDER + 1)) if self.limited else ()
        hierarchy = Hierarchy(settings, state.clock, least, given=[*scouts, *requested(settings)])
        growths = 0
        for _ in hierarchy:
            while True:
                step = self._solve_order(hierarchy)
                if (step and step.bound < self._cutoff) or self._cutoff == math.inf:
                    break
                if (growths := growths + 1) > MOST_GROWTHS:
                    state.remark = (
                        "Every horizon that was tried is too short: there may be no trajectory."
                    )
                    return Stop.STALLED
                self.horizon = min(self.longest, GROWTH * self.horizon)
            if self.limited and state.bound > self.floor:
                self.horizon = min(self.longest, LEEWAY * (state.bound - self.floor) / self.rate)
            if state.settled:
                return Stop.PROVED
            hierarchy.observe(state.bound, step)
        return hierarchy.stop

    @property
    def _cutoff(self) -> float:
        return self.floor + self.rate * self.horizon if self.horizon < self.longest else math.inf

    def _solve_order(self, hierarchy: Hierarchy) -> SolvedMeasures | None:
        """Relax on the user's set if it is bounded, and on the reachable box if far smaller.

        Return the better relaxation, or None if intervals leave no trajectory within the horizon.
        """
        path, start, end = (measure.box for measure in self.problem.measures)
        assert path is not None and start is not None and end is not None
        whole = np.array([path.lower[: self.n], path.upper[: self.n]])
        state, narrow, order = self.state, whole, hierarchy.order
        if math.isfinite(self.horizon):
            with state.clock.stage("presolve"):
                found = reachable(self.liouville.rates.outer, path, start, end, self.horizon)
            if found is None:
                state.raise_floor(self._cutoff)
                return None
            narrow = found
        boxes = [narrow]
        if np.isfinite(whole).all():
            widths = np.diff(whole, axis=0)[0]
            share = np.prod(np.diff(narrow, axis=0)[0][widths > 0] / widths[widths > 0])
            boxes = [whole, narrow] if share < WORTH_NARROWING else [whole]
        steps = []
        for box in boxes:
            started = state.clock.elapsed
            with state.clock.stage("presolve"):
                scaled = scale_problem(self._within(box, self.horizon))
                hierarchy.require(estimate(scaled, order))
            if (step := solve_order(scaled, order, state.settings, state.clock)) is None:
                state.raise_floor(self._cutoff)
                return None
            best = self.kept[0].bound if self.kept else -math.inf
            if box is boxes[0] and best < step.bound < self._cutoff:
                self.kept = step, box, self.horizon
            steps.append(replace(step, cutoff=min(step.cutoff, self._cutoff)))
            state.take(steps[-1], started)
        return max(steps, key=lambda step: step.bound)

    def value_function(self, clock: Clock) -> ValueFunction | None:
        """Bound the cost to go on the box that was kept. Return None if no relaxation does.

        If that box was narrowed, a trajectory from another start may leave it. Then one more
        relaxation is solved, on a box that holds all those which are not too long.
        """
        if self.kept is None:
            return None
        (kept, box, horizon), cap = self.kept, math.inf
        step: SolvedMeasures | None = kept
        path, _, end = (measure.box for measure in self.problem.measures)
        assert path is not None and end is not None
        if not np.array_equal(box, [path.lower[: self.n], path.upper[: self.n]]):
            horizon = min(self.longest, OUTLOOK * horizon)
            cap = self.last_cost + self.rate * horizon if horizon < self.longest else math.inf
            wide = reachable(self.liouville.rates.outer, path, Domains.box(*box), end, horizon)
            assert wide is not None
            wide = np.array([np.minimum(wide[0], box[0]), np.maximum(wide[1], box[1])])
            scaled = scale_problem(self._within(wide, horizon))
            step = solve_order(scaled, kept.relaxed.symbols.order, self.state.settings, clock)
        if step is None or not math.isfinite(step.bound):
            return None
        spare = self.rate * horizon if horizon < self.longest else math.inf
        series = self.liouville.value_function(step.relaxed, step.proof, spare, self.last_cost)
        return ValueFunction(series, box, step.proof.safe, cap)

    def _within(self, box: Floats | None, horizon: float) -> MomentProblem:
        """Confine the states to a box, and scale all three measures alike."""
        boxes = [measure.box or measure.support.domains for measure in self.problem.measures]
        n, marks = self.n, [side for own in boxes[START:] for side in (own.lower, own.upper)]
        if box is None:
            box = np.array([boxes[PATH].lower[:n], boxes[PATH].upper[:n]])
        size = np.nan_to_num(np.abs([side[:n] for side in marks]), posinf=0.0).max(axis=0)
        measures = []
        for measure, own in zip(self.problem.measures, boxes, strict=True):
            lower, upper = np.append(box[0], own.lower[n:]), np.append(box[1], own.upper[n:])
            frame = _frame(lower, upper, np.append(size, np.zeros(measure.n - n)))
            boxed = within_unit(frame.coordinates(lower), frame.coordinates(upper))
            old = measure.support.domains
            domains = replace(
                old, lower=np.maximum(old.lower, lower), upper=np.minimum(old.upper, upper)
            )
            support = replace(measure.support, domains=domains)
            measures.append(replace(measure, support=support, frame=frame, boxed=boxed))
        measures[PATH] = replace(measures[PATH], mass=(0.0, horizon))
        return replace(self.problem, measures=measures)


def _frame(lower: Floats, upper: Floats, size: Floats) -> Frame:
    """Scale each variable by its bounds, or else by the `size` of its values at the ends."""
    sound = np.isfinite(lower) & np.isfinite(upper) & (lower < upper)
    low, high = np.where(sound, lower, 0.0), np.where(sound, upper, 0.0)
    centre = np.where(sound, (low + high) / 2, np.clip(0.0, lower, upper))
    return Frame(centre, np.where(sound, (high - low) / 2, np.where(size > 0, size, 1.0)))


def _least_cost(measure: UnknownMeasure) -> float:
    box = measure.box or measure.support.domains
    return float(ranges(measure.integrands.outer.take(slice(1)), box.lower, box.upper)[0][0])
