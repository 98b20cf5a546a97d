"""Nonlinear diving: fix some discrete variables, solve the relaxed problem again, and repeat.

See Bonami and Gonçalves, "Heuristics for convex mixed integer nonlinear programs". A dive that gets
stuck takes its last decision back. Later dives choose at random, and every other one keeps the
values of the incumbent on a random part of the variables.
"""

import math
import weakref
from collections.abc import Iterator
from itertools import count

import numpy as np

from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.problem import Problem
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats, Ints
from pyomo_mom.presolve.scaling import Frame
from pyomo_mom.recovery.local.polish import Local
from pyomo_mom.search import tuning
from pyomo_mom.search.heuristics.protocol import Call, Start, When
from pyomo_mom.search.heuristics.saturation import Saturation
from pyomo_mom.search.state import State


class Diving:
    name, when = "diving", When.GAP_OPEN | When.BETWEEN_RELAXATIONS

    def __init__(self) -> None:
        self._problem: Problem | None = None
        self._saturation = Saturation()

    def propose(self, state: State, call: Call) -> Iterator[Start | None]:
        """Go on with the dive that the last call left, one local solve at a time."""
        if not (
            state.polisher.solver and state.polisher.discrete.any() and len(state.problem.rows)
        ):
            return
        if state.problem is not self._problem:
            self._problem, self._turns = state.problem, count()
            self._steps: Iterator[Start | None] = iter(())
        while True:
            for step in self._steps:  # noqa: UP028  (`yield from` would close it with this call)
                yield step
            if self._saturation.is_reached(state):
                return
            self._steps = self._dive(
                weakref.proxy(state), next(self._turns)
            )  # It outlives the call.

    def _dive(self, state: State, turn: int) -> Iterator[Start | None]:
        polisher, rng, best = state.polisher, state.rng, state.incumbents.best
        domains: Domains | None = state.problem.domains
        frame = Frame.of(state.domains, best, state.domains.reach > tuning.VAST_RANGE)
        start = frame.point(rng.uniform(-1, 1, state.problem.n) * (1.0 if turn else tuning.JITTER))
        if best is not None and turn % 2:
            order = rng.permutation(np.flatnonzero(polisher.discrete))
            kept = order[: int(rng.uniform(*tuning.KEPT_SHARE) * len(order))]
            domains, start = _fixed(state, state.problem.domains, best, kept), best
        at, retreats = _solved(state, domains, start), 0
        yield None
        while domains and at.value < state.bounds.cutoff:
            wishes, order = _decisions(state, domains, at.point, noisy=turn > 0)
            if not len(order):
                break
            chosen = order[: math.ceil(tuning.DIVE_SHARE * len(order))]
            child = _fixed(state, domains, wishes, chosen)
            found = _solved(state, child, at.point)
            yield None
            if found.value == math.inf and len(chosen) > 1:
                failed, child = child, _fixed(state, domains, wishes, chosen[:1])
                if not (failed and child and (failed.fixed == child.fixed).all()):
                    found = _solved(state, child, at.point)
                yield None
            if found.value == math.inf and retreats < tuning.DIVE_RETREATS:
                i, retreats = order[0], retreats + 1
                child = polisher.rounder.exclude(domains, i, wishes[i], at.point[i])
                found = _solved(state, child, at.point)
                yield None
            domains, at = child, found
        self._saturation.add(state, at.value)
        if at.value < state.bounds.cutoff:
            yield Start(at.point)


def _decisions(state: State, domains: Domains, point: Floats, noisy: bool) -> tuple[Floats, Ints]:
    """Pick a value for each fractional variable, and order those, the surest first.

    A binary goes up, the largest first: that leaves the continuous variables their room, and in a
    disjunction it decides the rest. Any other goes to its nearest value, or is rounded at random.
    """
    below, above = domains.neighbours(point)
    shares = (point - below) / (above - below)
    loose = (shares > tolerances.FRACTIONAL) & (shares < 1 - tolerances.FRACTIONAL)
    loose &= state.polisher.discrete & ~domains.fixed
    if not loose.any():  # A small fraction of a big M may still matter.
        loose = (shares > tuning.DIVE_RESIDUE) & (shares < 0.5)
        loose &= state.polisher.discrete & (domains.sizes == 2)
    noise = state.rng.uniform(-1, 1, len(point)) * (tuning.DIVE_NOISE if noisy else 0.0)
    up = (domains.sizes == 2) | (shares + noise > 0.5)
    sureness = np.where(up, shares, 1 - shares) * np.exp(2 * noise)
    order = np.flatnonzero(loose)
    return np.where(up, above, below), order[np.argsort(-sureness[order], kind="stable")]


def _fixed(state: State, domains: Domains, values: Floats, order: Ints) -> Domains | None:
    with state.clock.local_solve() as run:
        return state.polisher.rounder.round(domains, values, run, order)


def _solved(state: State, domains: Domains | None, start: Floats) -> Local:
    """Solve with the discrete variables' domains, and the others as wide as they were."""
    if domains is None:
        return Local(start, math.inf)
    whole, taken = state.problem.domains, domains.discrete | domains.fixed
    ends = np.where(taken, [domains.lower, domains.upper], [whole.lower, whole.upper])
    own = whole if domains is whole else Domains(ends[0], ends[1], whole.integer, whole.choices)
    found = state.polisher.solve_within(own, start, near=False)
    # A root at zero keeps a solve from its last digits, and fixing more variables may cure that.
    return found._replace(violation=0.0) if found.violation < tolerances.NEARLY_FEASIBLE else found
