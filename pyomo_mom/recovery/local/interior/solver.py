"""Local solves by an interior-point method on an augmented Lagrangian.

The penalty keeps the Newton system regular where rows are redundant or have no interior, as with
fixed binaries, and makes a restoration phase needless. It is that of the NCL algorithm of Ma, Judd,
Orban and Saunders. The filter and the correction of the inertia are those of Wächter and Biegler's
Ipopt. `iterate.py` states the subproblem.
"""

import math
from typing import NamedTuple

import numpy as np

from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats
from pyomo_mom.base.clock import Clock
from pyomo_mom.recovery.local.interior import iterate as it
from pyomo_mom.recovery.local.interior.ldl import Ldl
from pyomo_mom.recovery.local.nlp import LocalSolution, Nlp


class Opening(NamedTuple):
    """The first barrier, as a share of the objective's change, and the distance from the bounds."""

    barrier: float
    push: float


FAR, ROUGH, NEAR = Opening(0.1, 0.1), Opening(3e-3, 1e-2), Opening(1e-4, 1e-3)
"""A large barrier forgets the start. A small one stays near, but jams where rows are missed."""

PENALTY, LEAST_PENALTY = 1e-3, 1e-9
"""σ is at most this share of the barrier. Below the least, fixed pivots would lose their digits."""

SOLVED, LONGEST_SUBPROBLEM = 10.0, 30
"""A subproblem ends at an error of this many barriers, or after so many iterations."""

MOST_STALLS, MOST_FAILURES, MOST_TRIALS = 3, 6, 12
"""Stronger penalties that leave the rows as violated, failed line searches, and halvings in one."""

FIRST_SHIFT, LEAST_SHIFT, LARGEST_SHIFT = 1e-4, 1e-10, 1e20
"""Of the Hessian's diagonal, to make it convex along the rows."""

WIDE, RANGE_SHARE = 1e5, 0.1
"""A variable's size is at least 1, and this share of its range unless that is so wide."""

MOST_OPERATIONS, OPERATIONS_PER_ROW = 2e7, 200
"""Of one factorization. Past both, Ipopt's dense kernels make up for its overhead."""

SECONDS_PER_ITERATION, SECONDS_PER_FUNCTION, SECONDS_PER_TERM = 5e-5, 3e-5, 1e-8
SECONDS_PER_COLUMN, SECONDS_PER_OPERATION, SECONDS_TO_BEGIN = 2e-7, 1.5e-9, 2e-4


def suits(nlp: Nlp) -> bool:
    """Tell whether the Newton system is sparse or small enough."""
    return _ldl(nlp).operations <= max(MOST_OPERATIONS, OPERATIONS_PER_ROW * (nlp.n + nlp.m))


def solve(nlp: Nlp, start: Floats, near: bool, limit: int, clock: Clock) -> LocalSolution:
    """Run at most `limit` iterations, and begin none that the clock has no time for."""
    method, iterations, mark = _Method(nlp), 0, clock.elapsed
    if method.begin(start, (NEAR if nlp.is_near(start) else ROUGH) if near else FAR):
        while iterations < limit and 2 * (now := clock.elapsed) - mark < clock.limit:
            if (iterations and not method.update_subproblem()) or not method.step():
                break
            iterations, mark = iterations + 1, now
    each = SECONDS_PER_ITERATION + SECONDS_PER_FUNCTION * nlp.function_calls
    each += SECONDS_PER_TERM * nlp.size + SECONDS_PER_COLUMN * (nlp.n + nlp.m)
    work = SECONDS_TO_BEGIN + (iterations + 2) * each
    work += SECONDS_PER_OPERATION * method.factorizations * method.ldl.operations
    multipliers = method.state[it.DUAL, nlp.n :].copy()
    return LocalSolution(method.x.copy(), multipliers, iterations, method.converged, work)


def _ldl(nlp: Nlp) -> Ldl:
    """Analyse the pattern of the Newton system, once for all starts."""
    if Ldl not in nlp.shared:
        (rows, columns), (left, right) = nlp.jacobianstructure(), nlp.hessianstructure()
        places = np.append(left, nlp.n + rows), np.append(right, columns)
        nlp.shared[Ldl] = Ldl(nlp.n + nlp.m, *places)
    return nlp.shared[Ldl]


class _Method:
    """One run. `barrier` and `penalty` are μ and σ in units of `unit`, the objective's change."""

    def __init__(self, nlp: Nlp) -> None:
        self.nlp, self.n, self.ldl = nlp, nlp.n, _ldl(nlp)
        self.places = _, columns = nlp.jacobianstructure()
        self.state = state = np.zeros((it.ROWS, nlp.n + nlp.m))
        self.x = state[it.POINT, : nlp.n]
        state[it.LOWER] = np.append(nlp.lower, nlp.row_lower)
        state[it.UPPER] = np.append(nlp.upper, nlp.row_upper)
        narrow = state[it.UPPER] - state[it.LOWER] < tolerances.NEGLIGIBLE * abs(state[it.LOWER])
        state[it.UPPER, narrow] = state[it.LOWER, narrow]
        free, (left, right) = (state[it.LOWER] < state[it.UPPER]), nlp.hessianstructure()
        self.held = np.flatnonzero(~np.append(free[left] & free[right], free[columns]))
        self.converged, self.stuck, self.factorizations = False, False, 0
        self.steps = self.stalls = self.failures = 0
        self.shift, self.last_miss, self.first_infeasibility = 0.0, math.inf, 0.0
        self.filter: list[tuple[float, float]] = []

    def begin(self, start: Floats, opening: Opening) -> bool:
        """Choose the sizes and the first iterate. Return False if that is undefined."""
        state, n, lower, upper = self.state, self.n, self.state[it.LOWER], self.state[it.UPPER]
        widths = (upper - lower)[:n]
        self.least = np.zeros(len(lower))
        self.least[:n] = np.where(widths < WIDE, np.maximum(RANGE_SHARE * widths, 1.0), 1.0)
        sizes = np.minimum(np.maximum(np.abs(start), self.least[:n]), widths)
        start = it.pushed(start, lower[:n], upper[:n], sizes, opening.push)
        # Slopes may vanish at the start, so a second point also tells how small a size may be.
        aside = np.where(upper[:n] - start >= start - lower[:n], sizes, -sizes)
        changes = np.zeros(len(lower) - n + 1)
        for point in (start + aside * (0.3 + 0.1 * np.sin(np.arange(n))), start):
            self.x[:] = point
            self._evaluate()
            unit = it.resize(state, self.least, self.gradient, self.jacobian, *self.places)
            changes = np.fmax(changes, np.append(unit, state[it.SIZE, n:]))
        floors = np.where(changes > tolerances.NEGLIGIBLE**2, np.minimum(changes, 1.0), 1.0)
        self.least_unit, self.least[n:] = float(floors[0]), floors[1:]
        self.barrier, self.penalty = opening.barrier, PENALTY * opening.barrier
        self._rescale()
        state[it.VALUE, n:] = values = self.nlp.constraints(self.x)
        state[it.POINT, n:] = it.pushed(
            values, lower[n:], upper[n:], state[it.SIZE, n:], opening.push
        )
        rooms = np.array([state[it.POINT] - lower, upper - state[it.POINT]])
        duals = np.minimum(self.mu / rooms, self.unit / state[it.SIZE])
        state[[it.LOWER_DUAL, it.UPPER_DUAL]] = np.where(lower < upper, duals, 0.0)
        self._measure()
        return bool(np.isfinite(self.value + self.unit + values.sum()))

    def update_subproblem(self) -> bool:
        """Go on to the next subproblem for as long as this one is solved. Return False to stop."""
        state, accuracy = self.state, tolerances.LOCAL_ACCURACY
        for turn in range(4):
            error, miss = self._measure()
            solved = error <= max(SOLVED * self.barrier, 10 * accuracy)
            if not (solved or self.stuck or self.steps >= LONGEST_SUBPROBLEM):
                break
            last = 0.1 * accuracy * min(1.0, max(1.0, abs(self.value)) / self.unit)
            if self.barrier < 2 * last and miss <= accuracy:
                self.converged = error <= 100 * accuracy or self.stuck
            if self.converged or (turn and miss > self.barrier):
                break
            if miss <= max(self.last_miss / 4, self.barrier, accuracy):
                self.barrier = max(min(self.barrier / 5, self.barrier**1.5), last)
                self.penalty, self.stalls = min(self.penalty, PENALTY * self.barrier), 0
            else:
                self.penalty /= 10
                self.stalls += miss > 0.8 * self.last_miss
            self.penalty = max(self.penalty, LEAST_PENALTY)
            state[it.ESTIMATE], state[it.MISS] = state[it.DUAL], 0.0
            self.last_miss, self.steps, self.stuck = miss, 0, False
            self._rescale()
        return not self.converged and self.stalls < MOST_STALLS

    def step(self) -> bool:
        """Take one damped Newton step. Return False if there can be no more."""
        state, nlp, n = self.state, self.nlp, self.n
        weights = self.mu, self.softness, self.unit
        it.prepare_system(state, n, *weights)
        if not self._factorize():
            return False
        solution = self.ldl.solve(state[it.RIGHT])
        nearest, slope, length = it.complete_step(state, solution, self.gradient, *weights)
        self.steps, self.stuck = self.steps + 1, length < tolerances.NEGLIGIBLE
        kept = min(0.01, self.barrier)
        if alpha := self._search_line(min(1.0, (1 - kept) * nearest), slope / self.unit):
            values = nlp.constraints(state[it.TRIAL, :n])
            it.accept_trial(state, values, solution, alpha, self.mu, kept)
            self._evaluate()
            return bool(
                length < tolerances.LARGEST_BOUND and self.value > -tolerances.LARGEST_BOUND
            )
        state[it.MISS, n:] = state[it.VALUE, n:] - state[it.POINT, n:]  # That restores c - s = r.
        self.filter, self.failures = [], self.failures + 1
        return self.failures <= MOST_FAILURES

    def _factorize(self) -> bool:
        """Shift the Hessian until the system has one negative eigenvalue for each row."""
        state, shift = self.state, 0.0
        hessian = self.nlp.hessian(self.x, state[it.DUAL, self.n :], 1.0)
        values = np.concatenate([hessian, self.jacobian])
        values[self.held] = 0.0
        while shift < LARGEST_SHIFT:
            self.factorizations += 1
            diagonal = state[it.DIAGONAL] + (shift + LEAST_SHIFT) * state[it.PROXIMAL]
            if self.ldl.factorize(values, diagonal) == self.nlp.m:
                self.shift = shift or self.shift
                return True
            if self.shift:
                shift = 8 * shift or max(self.shift / 3, LEAST_SHIFT)
            else:
                shift = 100 * shift or FIRST_SHIFT
        return False

    def _search_line(self, alpha: float, slope: float) -> float:
        """Halve the step until the filter accepts it, and return it: 0 if none is accepted."""
        theta, phi = self._merits(0.0)
        first = self.first_infeasibility = self.first_infeasibility or max(theta, 1.0)
        noise, small = 50 * tolerances.ROUNDING * max(1.0, abs(phi)), tolerances.LOCAL_ACCURACY
        for _ in range(MOST_TRIALS):
            new_theta, new_phi = self._merits(alpha)
            if new_theta <= 100 * first and math.isfinite(new_phi):
                if self.stuck or (abs(slope) < 100 * noise and new_theta <= max(theta, small)):
                    return alpha
                gain = alpha * min(max(-slope, 0), tolerances.LARGEST_BOUND) ** 2.3
                descends = theta <= 1e-4 * first and gain > theta**1.1
                corner = (1 - 1e-5) * theta, phi - 1e-8 * theta
                if any(new_theta >= a and new_phi >= b for a, b in self.filter):
                    pass
                elif descends or theta < small / 100:
                    if new_phi <= phi + 1e-8 * alpha * slope + noise:
                        return alpha
                elif new_theta <= corner[0] or new_phi <= corner[1] + noise:
                    self.filter.append(corner)
                    return alpha
            alpha /= 2
        self.stuck = theta < 10 * small
        return 0.0

    def _merits(self, alpha: float) -> tuple[float, float]:
        """Return the subproblem's infeasibility and objective after a step."""
        it.try_step(self.state, alpha)
        x = self.state[it.TRIAL, : self.n]
        value, values = self.nlp.objective(x), self.nlp.constraints(x)
        theta, added = it.judge_trial(self.state, values, alpha, self.mu, self.softness)
        return theta, (value + added) / self.unit

    def _evaluate(self) -> None:
        nlp, x = self.nlp, self.x
        self.value, self.gradient, self.jacobian = (
            nlp.objective(x),
            nlp.gradient(x),
            nlp.jacobian(x),
        )

    def _measure(self) -> tuple[float, float]:
        """Return the subproblem's error, and the largest miss of a row."""
        derivatives = self.gradient, self.jacobian, *self.places
        dual, primal, miss, largest = it.measure(self.state, *derivatives, self.mu)
        return max(dual / max(self.unit, largest / 100), primal), miss

    def _rescale(self) -> None:
        change = it.resize(self.state, self.least, self.gradient, self.jacobian, *self.places)
        self.unit, self.filter = max(change, self.least_unit), []
        self.mu, self.softness = self.barrier * self.unit, self.penalty / self.unit
