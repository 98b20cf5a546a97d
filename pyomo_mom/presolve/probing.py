"""Probing: cut a variable's range into slices, propagate each, and keep the hull of what is left.

This is the constructive interval disjunction of Trombettoni and Chabert. A probe costs
microseconds, where a relaxation costs milliseconds.
"""

from typing import Any

import numpy as np

from pyomo_mom.algebra.domains import Domains
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats, Ints
from pyomo_mom.base.clock import checkpoint
from pyomo_mom.base.jit import kernel, stays_cold
from pyomo_mom.base.machine import run_each
from pyomo_mom.presolve.boxes import Boxes
from pyomo_mom.presolve.propagation import Propagator, propagate

SLICES = 4
SECONDS_PER_EFFORT = 4e-8
MOST_EFFORT = 2_000_000
"""The effort between two looks at the clock."""


class Prober:
    """Takes the variables in turn from call to call, and tries less while it gains nothing."""

    def __init__(self, propagator: Propagator) -> None:
        self.propagator = propagator
        self.work = 0.0
        self._turn, self._zeal = 0, 0.05 if stays_cold() else 1.0  # Uncompiled, it is costly.

    def probe(
        self, domains: Domains, cutoff: float, seconds: float, rounds: int = 3
    ) -> Domains | None:
        """Shrink the domains by probing, keeping all points up to the cutoff. None if none is."""
        problem, effort = self.propagator.problem, int(self._zeal * seconds / SECONDS_PER_EFFORT)
        for _ in range(rounds):
            wanted = problem.used & (problem.nonlinear | domains.discrete) & domains.bounded
            variables = np.roll((wanted & ~domains.fixed).nonzero()[0], -self._turn)
            system = self.propagator.system(domains, cutoff)
            if not system or not len(variables):
                return domains if system else None
            box = np.tile([domains.lower, domains.upper], (3, 1))
            stamps = (
                np.zeros(len(domains) + 1, np.int64),
                np.zeros(self.propagator.n_rows, np.int64),
            )
            done = spent = 0
            while 0 <= done < len(variables) and spent <= effort:
                checkpoint()
                most = min(effort - spent, MOST_EFFORT)
                more, used = _probe(system, domains.integer, variables[done:], most, box, *stamps)
                done, spent = -1 if more < 0 else done + more, spent + used
            self._turn, effort = self._turn + max(done, 0), effort - spent
            self.work += spent * SECONDS_PER_EFFORT
            smaller = domains.within(box[0], box[1]) if done >= 0 else None
            shrunk = smaller is None or bool(
                (smaller.upper - smaller.lower < 0.9 * (domains.upper - domains.lower)).any()
            )
            self._zeal = min(1.0, 2 * self._zeal) if shrunk else max(0.05, 0.8 * self._zeal)
            if smaller is None or not shrunk or effort <= 0:
                return smaller
            domains = smaller
        return domains

    def probe_all(self, boxes: Boxes, cutoff: float, seconds: float, threads: int) -> Boxes:
        """Probe each of several boxes for some work, on all threads."""
        problem, effort = self.propagator.problem, int(self._zeal * seconds / SECONDS_PER_EFFORT)
        alive, integer = ~boxes.empty, boxes.whole.integer
        if not (effort and alive.any()):
            return boxes
        system = self.propagator.system(boxes.hull, cutoff)
        if not system:
            return boxes.within(boxes.lower, boxes.upper, alive & False)
        wanted = (problem.used & (problem.nonlinear | boxes.whole.discrete)).nonzero()[0]
        variables = np.roll(wanted, -self._turn)
        ends = np.tile(np.stack([boxes.lower, boxes.upper], axis=1), (1, 3, 1))
        changed = np.zeros((len(boxes), problem.n + 1), np.int64)
        visited = np.zeros((len(boxes), self.propagator.n_rows), np.int64)
        chosen, effort = alive.nonzero()[0].tolist(), min(effort, MOST_EFFORT)

        def probe(j: int) -> tuple[int, int]:
            own, k = (*system[:-1], np.empty_like(system[-1])), chosen[j]
            return _probe(own, integer, variables, effort, ends[k], changed[k], visited[k])

        found = run_each(probe, len(chosen), threads, effort * SECONDS_PER_EFFORT)
        done, spent = np.array(found).T
        alive[chosen] = done >= 0
        self._turn = (self._turn + max(int(done.max()), 0)) % max(len(wanted), 1)
        self.work += int(spent.sum()) * SECONDS_PER_EFFORT
        smaller = boxes.within(ends[:, 0], ends[:, 1], alive)
        shrunk = (smaller.upper - smaller.lower < 0.9 * (boxes.upper - boxes.lower)).any(axis=1)
        for success in (shrunk | smaller.empty)[chosen].tolist():
            self._zeal = min(1.0, 2 * self._zeal) if success else max(0.05, 0.8 * self._zeal)
        return smaller


@kernel
def _probe(
    system: tuple[Any, ...],
    integer: Bools,
    variables: Ints,
    effort: int,
    box: Floats,
    changed: Ints,
    visited: Ints,
) -> tuple[int, int]:
    """Probe variables, and return their number (-1 if no point is left) and the effort spent."""
    lower, upper, low, high, hull_low, hull_high = box[0], box[1], box[2], box[3], box[4], box[5]
    spent = done = 0
    for i in variables:
        if spent > effort:
            break
        done += 1
        width = upper[i] - lower[i] + integer[i]
        slices = int(min(width, SLICES)) if integer[i] else SLICES
        if lower[i] == upper[i] or not width < np.inf:
            continue
        alive = False
        for k in range(slices):
            for j in range(len(lower)):
                low[j], high[j], changed[j] = lower[j], upper[j], 0
            for r in range(len(visited)):
                visited[r] = 0
            low[i] = lower[i] + width * k / slices
            if k + 1 < slices:
                high[i] = lower[i] + width * (k + 1) / slices
            if integer[i]:
                low[i] = np.ceil(low[i])
                high[i] = np.ceil(high[i]) - (k + 1 < slices)
            changed[i] = 1
            arguments: Any = (*system, tolerances.PROBING_GAIN, low, high, changed, visited)
            used = propagate(*arguments)
            spent += abs(used) + (len(lower) + len(visited)) // 20
            if used > 0:
                for j in range(len(lower)):
                    hull_low[j] = min(hull_low[j], low[j]) if alive else low[j]
                    hull_high[j] = max(hull_high[j], high[j]) if alive else high[j]
                alive = True
        if not alive:
            return -1, spent
        for j in range(len(lower)):
            lower[j], upper[j] = hull_low[j], hull_high[j]
    return done, spent
