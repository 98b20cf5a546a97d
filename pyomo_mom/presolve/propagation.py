"""Bounds on the variables, inferred from the rows and from a cutoff on the objective."""

import math
from typing import Any

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.intervals import interval_product, monomial_range, ranges
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.problem import Problem
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats, Ints, locate, sums
from pyomo_mom.base.jit import kernel
from pyomo_mom.presolve.boxes import Boxes, copied_functions

ROUNDS = 30
FUNCTION_ROUNDS = 6
"""The most turns between the rows and the functions."""


class Propagator:
    """Interval propagation through the objective, the rows and the objective's squares.

    A row's a·x² + b·x is treated as one square, which encloses it exactly. Each coefficient
    stands for the interval of its error.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        rows = problem.polynomials
        if problem.squares:
            rows = Polynomials.stack(rows, problem.squares.bases)
        monomials, values = np.ascontiguousarray(rows.monomials), rows.coefficients.copy()
        key = rows.owners * problem.n + monomials[:, -1]
        linear = (rows.term_degrees == 1).nonzero()[0]
        square = (rows.term_degrees == 2).nonzero()[0]
        if len(square):
            square = square[monomials[square, -1] == monomials[square, -2]]
        at = locate(key[linear], key[square])
        square, partner = square[at >= 0], linear[at[at >= 0]]
        # The slack of each row covers small errors, and only terms with such errors are merged.
        radii = np.where(
            rows.radii > tolerances.PROPAGATION_SLACK / 2 * np.abs(values), rows.radii, 0
        )
        plain = (radii[square] == 0) & (radii[partner] == 0)
        plain &= np.abs(values[partner]) < tolerances.LARGEST_BOUND * np.abs(values[square])
        square, partner = square[plain], partner[plain]
        shifts = np.zeros(len(values))
        shifts[square] = values[partner] / (2 * values[square])
        values[partner] = 0.0
        completed = values * shifts**2
        self._constants = sums(rows.owners, completed, len(rows))
        self._sizes = sums(rows.owners, np.abs(completed), len(rows))
        self._sides = np.full((2, len(rows)), math.inf) * [[-1], [1]]
        self._sides[:, 1 : 1 + len(problem.rows)] = problem.lower, problem.upper
        self._polynomials, self._strict = rows, np.zeros(len(rows), bool)
        self._strict[1 : 1 + len(problem.rows)] = problem.discrete_rows
        self._rows = (
            rows.starts,
            monomials,
            values,
            radii,
            shifts,
            rows.supports.starts,
            rows.supports.items,
        )

    def tighten(self, domains: Domains, cutoff: float = math.inf) -> Domains | None:
        """Shrink the domains by FBBT, keeping all points up to the cutoff. None if none is."""
        boxes = self.tighten_all(Boxes.of(domains), cutoff)
        return None if boxes.empty[0] else boxes[0]

    def tighten_all(self, boxes: Boxes, cutoff: float) -> Boxes:
        """Tighten each of several boxes, by turns between the rows and the functions."""
        system, functions = self.system(boxes.hull, cutoff), self.problem.functions.essential
        (count, n), whole = boxes.lower.shape, boxes.whole.integer
        lower, upper, alive = boxes.lower.copy(), boxes.upper.copy(), ~boxes.empty & bool(system)
        changed, visited = np.zeros((count, n + 1), np.int64), np.full((count, self.n_rows), -1)

        def sweep(due: Bools, gain: float = tolerances.PROPAGATION_GAIN) -> None:
            for k in due.nonzero()[0].tolist():
                own: Any = (*system, gain, lower[k], upper[k], changed[k], visited[k])
                alive[k] = propagate(*own) >= 0

        sweep(alive)
        copies = copied_functions(functions, n, count)
        for _ in range(FUNCTION_ROUNDS if len(functions) and alive.any() else 0):
            before = lower.copy(), upper.copy()
            with np.errstate(all="ignore"):
                alive &= ~copies.narrow(lower.ravel(), upper.ravel()).reshape(count, -1).any(axis=1)
                size = np.fmin(before[1] - before[0], 1 + np.minimum(np.abs(lower), np.abs(upper)))
                gains = np.fmax(lower - before[0], before[1] - upper)
            changed[:, :-1], visited[:] = gains > tolerances.NEGLIGIBLE_GAIN * size, 0
            if whole.any():
                lower[:, whole] = np.ceil(lower[:, whole] - tolerances.INTEGRALITY)
                upper[:, whole] = np.floor(upper[:, whole] + tolerances.INTEGRALITY)
            alive &= ~(lower > upper).any(axis=1)
            if not (due := alive & changed.any(axis=1)).any():
                break
            sweep(due)
        return boxes.within(lower, upper, alive)

    @property
    def n_rows(self) -> int:
        """The number of polynomials that are propagated."""
        return len(self._sizes)

    def system(self, domains: Domains, cutoff: float) -> tuple[Any, ...]:
        """Pack the first arguments of `propagate`. Empty if the squares alone pass the cutoff."""
        problem, squares = self.problem, self.problem.squares
        low, high = self._sides[0].copy(), self._sides[1].copy()
        high[0] = cutoff
        if squares:
            room = cutoff - ranges(squares.rest, domains.lower, domains.upper)[0][0]
            room += tolerances.PROPAGATION_SLACK * abs(cutoff)
            if room < -tolerances.INFEASIBILITY_MARGIN * max(1.0, abs(cutoff)):
                return ()
            reach = (max(room, 0.0) / squares.weights) ** (1 / squares.exponents)
            low[1 + len(problem.rows) :], high[1 + len(problem.rows) :] = -reach, reach
        absent = self._polynomials.cancelled_size(domains.reach)
        sides = low + self._constants - absent, high + self._constants + absent, self._sizes
        return *self._rows, *sides, self._strict, domains.integer, np.empty((2, len(self._rows[2])))

    def objective_floor(self, domains: Domains) -> float:
        """Bound the objective from below over the box, by interval arithmetic."""
        box, squares = (domains.lower, domains.upper), self.problem.squares
        floor = ranges(self.problem.objective, *box)[0][0]
        if squares:
            low, high = ranges(squares.bases, *box)
            least = np.maximum(np.maximum(low, -high), 0.0) ** squares.exponents
            total = squares.weights @ least * (1 - tolerances.PROPAGATION_SLACK)
            floor = max(floor, ranges(squares.rest, *box)[0][0] + total)
        return -math.inf if math.isnan(floor) else float(floor)


@kernel
def propagate(
    starts: Ints,
    monomials: mono.Monomials,
    values: Floats,
    radii: Floats,
    shifts: Floats,
    support_starts: Ints,
    supports: Ints,
    row_lower: Floats,
    row_upper: Floats,
    row_sizes: Floats,
    strict: Bools,
    integer: Bools,
    work: Floats,
    least_gain: float,
    lower: Floats,
    upper: Floats,
    changed: Ints,
    visited: Ints,
) -> int:
    """Sweep back and forth over the rows whose variables changed since they were last visited.

    The stamps start at 1 or less. Returns the effort in terms, negated if a row cannot hold.
    A `strict` row, in discrete variables, may miss only by rounding.
    """
    least, most = work[0], work[1]
    count, width, now, effort = len(row_lower), monomials.shape[1], 1, 1
    for sweep in range(ROUNDS):
        before = now
        effort += len(supports) // 40
        for turn in range(count):
            r = count - 1 - turn if sweep % 2 else turn
            stale = visited[r] < 0
            for k in range(support_starts[r], support_starts[r + 1]):
                stale |= changed[np.uint64(supports[np.uint64(k)])] > visited[r]
            if not stale or (row_lower[r] == -math.inf and row_upper[r] == math.inf):
                continue
            visited[r] = now
            effort += 1 + starts[r + 1] - starts[r]

            # Each sum leaves out its infinite terms, and counts them.
            low = high = 0.0
            low_size = high_size = row_sizes[r]
            below = above = 0
            for t in range(starts[r], starts[r + 1]):
                if shifts[t] != 0:
                    i = monomials[t, width - 1]
                    a, b = lower[i] + shifts[t], upper[i] + shifts[t]
                    a, b = (0.0 if a < 0 < b else min(a * a, b * b)), max(a * a, b * b)
                else:
                    a, b = monomial_range(monomials, t, np.int64(-1), lower, upper)
                least[t], most[t] = interval_product(
                    a, b, values[t] - radii[t], values[t] + radii[t]
                )
                if math.isfinite(least[t]):
                    low, low_size = low + least[t], low_size + abs(least[t])
                else:
                    least[t], below = -math.inf, below + 1
                if math.isfinite(most[t]):
                    high, high_size = high + most[t], high_size + abs(most[t])
                else:
                    most[t], above = math.inf, above + 1
            over, under = row_upper[r] - low, row_lower[r] - high
            margin = tolerances.PROPAGATION_SLACK if strict[r] else tolerances.INFEASIBILITY_MARGIN
            floor = 0.0 if strict[r] else 1.0
            if below == 0 and over < -margin * max(low_size, floor):
                return -effort
            if above == 0 and under > margin * max(high_size, floor):
                return -effort
            over += tolerances.PROPAGATION_SLACK * (low_size + abs(row_upper[r]))
            under -= tolerances.PROPAGATION_SLACK * (high_size + abs(row_lower[r]))

            for t in range(starts[r], starts[r + 1]):
                a, b = -math.inf, math.inf
                if below == (least[t] == -math.inf):
                    b = over + least[t] if below == 0 else over
                if above == (most[t] == math.inf):
                    a = under + most[t] if above == 0 else under
                if values[t] == 0 or (a <= least[t] and b >= most[t]):
                    continue
                a, b = interval_product(
                    a, b, 1 / (values[t] + radii[t]), 1 / (values[t] - radii[t])
                )
                power = 0
                for k in range(width):
                    i = monomials[t, k]
                    power += i >= 0
                    if i < 0 or (k + 1 < width and monomials[t, k + 1] == i):
                        continue
                    c, d = monomial_range(monomials, t, np.int64(i), lower, upper)
                    c, d = _solve(a, b, c, d, power, lower[i] + shifts[t], upper[i] + shifts[t])
                    power = 0
                    c, d = c - shifts[t], d - shifts[t]
                    if integer[i]:
                        c = np.ceil(c - floor * tolerances.INTEGRALITY)
                        d = np.floor(d + floor * tolerances.INTEGRALITY)
                    # Bounds that cross meet instead. The next visit of the row decides.
                    gain = upper[i] - lower[i]
                    if not math.isfinite(gain):
                        gain = min(abs(lower[i]), abs(upper[i]), tolerances.LARGEST_BOUND)
                    gain *= least_gain
                    if lower[i] == upper[i]:
                        continue
                    if c > lower[i] + gain and abs(c) < tolerances.LARGEST_BOUND:
                        lower[i] = min(c, upper[i])
                        changed[i] = now = now + 1
                    if d < upper[i] - gain and abs(d) < tolerances.LARGEST_BOUND:
                        upper[i] = max(d, lower[i])
                        changed[i] = now = now + 1
        if now == before:
            break
    return effort


@kernel
def _solve(
    a: float, b: float, c: float, d: float, power: int, lower: float, upper: float
) -> tuple[float, float]:
    """Enclose the x in [lower, upper] for which x^power·[c, d] meets [a, b]."""
    if c < 0 < d or (c <= 0 <= d and a <= 0 <= b) or (c == 0 and d == 0):
        return -math.inf, math.inf
    a, b = interval_product(a, b, -math.inf if d == 0 else 1 / d, math.inf if c == 0 else 1 / c)
    if power > 1:
        a = math.copysign(abs(a) ** (1 / power), a)
        b = math.copysign(abs(b) ** (1 / power), b)
    a -= abs(a) * tolerances.PROPAGATION_SLACK
    b += abs(b) * tolerances.PROPAGATION_SLACK
    if power % 2:
        return a, b
    b = max(b, 0.0)
    if a > 0 and lower > -a:
        return a, b
    if a > 0 and upper < a:
        return -b, -a
    return -b, b
