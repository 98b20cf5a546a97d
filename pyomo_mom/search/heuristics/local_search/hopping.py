"""Iterated local search: kick a local optimizer, solve again, and move on if that is better.

With continuous kicks this is monotonic basin hopping, the method of choice for packings (Grosso,
Jamali, Locatelli and Schoen). A walk that stalls gives way to one from a random start.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from pyomo_mom.algebra.problem import Problem
from pyomo_mom.base.arrays import Bools, Floats
from pyomo_mom.presolve.scaling import Frame
from pyomo_mom.recovery.local.polish import Local
from pyomo_mom.search import tuning
from pyomo_mom.search.heuristics.protocol import Call, Start, When
from pyomo_mom.search.heuristics.saturation import Saturation
from pyomo_mom.search.state import State


class Walk(ABC):
    """A subclass says where it `applies`, how to `kick` a point, and how to `restart`."""

    when = When.BETWEEN_RELAXATIONS

    def __init__(self) -> None:
        self._problem: Problem | None = None
        self._at: Local | None = None
        self._record, self._failures, self._walks = math.inf, 0, 0
        self._saturation = Saturation()

    @abstractmethod
    def applies(self, state: State) -> bool:
        """Tell whether there is anything to kick."""

    @abstractmethod
    def kick(self, state: State, point: Floats) -> Local | None:
        """Run a local solve from a changed copy of the point."""

    @abstractmethod
    def restart(self, state: State, point: Floats) -> Local | None:
        """Run a local solve from far away."""

    def propose(self, state: State, call: Call) -> Iterator[Start | None]:
        """Walk on from where the last call ended, or from an incumbent that is new.

        While there is no incumbent, a step is better if it misses the rows by less.
        """
        while self.applies(state) and not self._saturation.is_reached(state):
            best, value = state.incumbents.best, state.incumbents.value
            home = None if best is None else Local(best, value)
            if state.problem is not self._problem or (home and value < self._record):
                self._problem, self._record = state.problem, state.bounds.cutoff
                self._at, self._failures = home, 0
            if (at := self._at) and self._failures < tuning.LONGEST_STALL:
                found = self.kick(state, at.point)
                gap = state.settings.allowed_gap(at.objective)
                better = found and (found.value + gap, 2 * found.violation) < (
                    at.value,
                    at.violation,
                )
                self._failures = (
                    0 if better else self._failures + (1 if home else tuning.IMPATIENCE)
                )
                if found and (found.value, found.violation) <= (at.value, at.violation):
                    self._at = found
            else:
                self._failures, self._walks = 0, self._walks + 1
                if home and not self._walks % tuning.WALKS_PER_RETURN:
                    found = self._at = home
                else:
                    centre = state.domains.nearest(np.zeros(state.problem.n))
                    found = self._at = self.restart(state, centre if best is None else best)
            self._saturation.add(state, found.value if found else math.inf)
            yield Start(found.point) if found and found.value < state.bounds.cutoff else None


class BasinHopping(Walk):
    name = "basin hopping"

    def applies(self, state: State) -> bool:
        rounded = state.incumbents.found or not state.polisher.discrete.any()
        return bool(state.polisher.solver and rounded and _curved(state).any())

    def kick(self, state: State, point: Floats) -> Local | None:
        """Shake all the nonlinear variables a little, or throw a few of them anywhere."""
        rng, curved = state.rng, _curved(state)
        frame = _frame(state, point)
        if rng.random() < 0.5:
            reach = np.exp(rng.uniform(*np.log(tuning.SHAKE))) * frame.radius
            start = point + curved * reach * rng.uniform(-1, 1, len(point))
        else:
            thrown = rng.random(len(point)) < tuning.THROWN / curved.sum()
            thrown[rng.choice(np.flatnonzero(curved))] = True
            start = np.where(thrown & curved, frame.point(rng.uniform(-1, 1, len(point))), point)
        return self._solve(state, start)

    def restart(self, state: State, point: Floats) -> Local | None:
        anywhere = _frame(state, point).point(state.rng.uniform(-1, 1, len(point)))
        return self._solve(state, np.where(state.polisher.continuous, anywhere, point))

    def _solve(self, state: State, start: Floats) -> Local | None:
        return state.polisher.local_optimum(state.written.consistent(start), near=True)


class DiscreteHopping(Walk):
    name = "discrete hopping"

    def applies(self, state: State) -> bool:
        return bool(state.polisher.discrete.any())

    def kick(self, state: State, point: Floats) -> Local | None:
        """Move one or two discrete variables by a step. Propagation repairs what that breaks."""
        rng, domains = state.rng, state.problem.domains
        order = rng.permutation(np.flatnonzero(state.polisher.discrete))
        raised = order[point[order] > domains.lower[order]]
        if len(raised) and rng.random() < 0.5:  # Few are, and they say the most.
            order = np.append(raised[0], order[order != raised[0]])
        moved, start = order[: rng.integers(1, 3)], point.copy()
        sides = rng.choice([-1.0, 1.0], len(point))
        below, above = domains.neighbours(np.nextafter(point, sides * np.inf))
        start[moved] = np.where(below == point, above, below)[moved]
        return state.polisher.local_optimum(start, False, order)

    def restart(self, state: State, point: Floats) -> Local | None:
        rng = state.rng
        order = rng.permutation(np.flatnonzero(state.polisher.discrete))
        start, moved = point.copy(), order[: len(order) // (3 if state.incumbents.found else 1) + 1]
        start[moved] = _frame(state, point).point(rng.uniform(-1, 1, len(point)))[moved]
        return state.polisher.local_optimum(start, False, order)


def _curved(state: State) -> Bools:
    return state.polisher.continuous & state.problem.nonlinear


def _frame(state: State, point: Floats) -> Frame:
    """Scale each variable by its range, or by its size at the point if the range says little."""
    domains = state.domains
    vast = ~state.problem.domains.bounded | (domains.upper - domains.lower > tuning.VAST_RANGE)
    return Frame.of(domains, point, vast)
