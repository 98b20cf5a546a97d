"""Tabu search on variables with two values each (Glover, Kochenberger and Alidaee).

Each step flips the best variable that was not flipped lately, even if that makes the point worse.
Rows count by penalties, whose weights grow while they are missed and shrink while they hold, so the
search oscillates about the feasible set. A flip updates only the slopes that depend on it.
"""

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.monomials import PAD, Monomials
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.problem import Problem
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats, Ints, Ragged, maxima
from pyomo_mom.base.jit import kernel

SECONDS_PER_OPERATION = 3e-9

GROWTH, DECAY = 1.15, 0.985
"""Of a row's weight in a step in which it is missed, and in one in which it holds."""

TENURE_SHARES = 0.05, 0.4
"""A flip is forbidden for a random number of steps. Each run draws the most from between these
shares of the number of variables: dense problems want few, and sparse ones many."""


class TabuSearch:
    """Searches the `movable` variables of a problem. The others keep their values in `point`."""

    def __init__(self, problem: Problem, domains: Domains, movable: Bools, point: Floats) -> None:
        self._origin = np.where(movable, domains.lower, point)
        self._widths = np.where(movable, domains.upper - domains.lower, 0.0)
        shifted = problem.polynomials.substitute(Polynomials.affine(self._origin, self._widths))
        linear = mono.multiply(np.where(mono.powers(shifted.monomials)[1], shifted.monomials, PAD))
        multilinear = Polynomials.collect(
            shifted.owners, linear, shifted.coefficients, len(shifted)
        )
        self._variables = np.flatnonzero(movable)
        self._polynomials = multilinear.renumbered(movable.cumsum() - 1)
        owners, variables, self._slopes = self._polynomials.derivatives()
        sources, flipped, second = self._slopes.derivatives()
        count = len(self._variables)
        terms = Ragged.grouped(flipped[second.owners], np.arange(len(second.owners)), count)
        factors = np.ascontiguousarray(second.monomials[terms.items])
        targets, coefficients = (
            sources[second.owners[terms.items]],
            second.coefficients[terms.items],
        )
        entries = Ragged.grouped(variables, np.arange(len(variables)), count)
        self._structure = owners, entries.starts, entries.items, terms.starts, targets
        self._terms = factors, coefficients
        steepest = maxima(owners, self._slopes.magnitudes(np.full(count, 0.5)), len(multilinear))
        steepest[steepest == 0] = 1.0
        margins = tolerances.INFEASIBILITY_MARGIN * steepest[1:]
        lower, upper = problem.lower - margins, problem.upper + margins
        self._sides = np.append(0.0, lower), np.append(0.0, upper), steepest[0] / steepest
        operations = 2 * (len(owners) + len(multilinear)) + factors.size / max(count, 1) + 20
        self.step_work = SECONDS_PER_OPERATION * operations

    def run(self, start: Floats, steps: int, rng: np.random.Generator) -> Floats | None:
        """Return the best feasible point within so many steps of a start, if there is one."""
        own = self._variables
        bits = 1.0 * (start[own] - self._origin[own] > self._widths[own] / 2)
        longest = 2 + int(np.exp(rng.uniform(*np.log(TENURE_SHARES))) * len(own))
        tenures = 1 + rng.integers(longest, size=steps)
        # Every other stretch takes no flip back, as Kernighan and Lin do, and so turns a cluster.
        ends = rng.integers(2, 3 + len(own) // 2, size=steps).cumsum()
        stretches = ends.searchsorted(np.arange(steps), side="right")
        tenures = np.where(stretches % 2, tenures, ends[stretches] - np.arange(steps) + tenures)
        point = np.append(bits, 1.0), self._polynomials(bits), self._slopes(bits)
        if not _search(*self._structure, *self._terms, *self._sides, *point, tenures, bits):
            return None
        best = self._origin.copy()
        best[own] += bits * self._widths[own]
        return best


@kernel
def _search(
    owners: Ints,
    entry_starts: Ints,
    entries: Ints,
    term_starts: Ints,
    targets: Ints,
    factors: Monomials,
    coefficients: Floats,
    lower: Floats,
    upper: Floats,
    units: Floats,
    x: Floats,
    values: Floats,
    slopes: Floats,
    tenures: Ints,
    best: Floats,
) -> bool:
    """Take a step for each tenure, keep the `best` feasible point, and tell if there was one.

    Slope e is that of polynomial `owners[e]`, by the variable that lists e among its `entries`.
    """
    n, least = len(best), np.inf
    free_from, weights, misses = np.zeros(n, np.int64), units.copy(), np.zeros(len(values))
    for step in range(len(tenures)):
        missed = 0
        for r in range(1, len(values)):
            misses[r] = max(lower[r] - values[r], values[r] - upper[r], 0.0)
            missed += misses[r] > 0
            weights[r] *= GROWTH if misses[r] > 0 else DECAY
            weights[r] = min(max(weights[r], 1e-2 * units[r]), 1e3 * units[r])
        if not missed and values[0] < least:
            least = values[0]
            for i in range(n):
                best[i] = x[i]
        chosen, cheapest, i = -1, np.inf, (step * 7919 + tenures[step]) % n
        for _ in range(n):  # From a varying first one, to break ties.
            i = i + 1 if i + 1 < n else 0
            rise, penalty, left = 0.0, 0.0, missed
            for a in range(entry_starts[i], entry_starts[i + 1]):
                r, change = owners[entries[a]], (1 - 2 * x[i]) * slopes[entries[a]]
                if r == 0:
                    rise = change
                else:
                    miss = max(lower[r] - values[r] - change, values[r] + change - upper[r], 0.0)
                    penalty += weights[r] * (miss - misses[r])
                    left += int(miss > 0) - int(misses[r] > 0)
            record = left == 0 and values[0] + rise < least - tolerances.NEGLIGIBLE * abs(values[0])
            if rise + penalty < cheapest and (free_from[i] <= step or record):
                chosen, cheapest = i, rise + penalty
        if chosen < 0:
            continue
        sign = 1 - 2 * x[chosen]
        for a in range(entry_starts[chosen], entry_starts[chosen + 1]):
            values[owners[entries[a]]] += sign * slopes[entries[a]]
        for t in range(term_starts[chosen], term_starts[chosen + 1]):
            change = sign * coefficients[t]
            for k in range(factors.shape[1]):
                change *= x[factors[t, k]]
            slopes[targets[t]] += change
        x[chosen], free_from[chosen] = 1 - x[chosen], step + 1 + tenures[step]
    return least < np.inf
