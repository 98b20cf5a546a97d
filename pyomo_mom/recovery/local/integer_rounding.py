"""Discrete variables: rounding them so that the rows can still hold, and improving them."""

import numpy as np

from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.monomials import Monomials
from pyomo_mom.algebra.problem import Problem
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats, Ints, Ragged
from pyomo_mom.base.clock import STRETCH, Clock
from pyomo_mom.base.jit import kernel
from pyomo_mom.presolve.propagation import Propagator

MOST_PROPAGATIONS = 300
MOST_SWEEPS, MOST_STEPS = 50, 4 * STRETCH

SECONDS_PER_PROPAGATION, SECONDS_PER_TERM, SECONDS_PER_FUNCTION = 1e-4, 1e-7, 3e-4


def fix(domains: Domains, which: Ints, values: Floats) -> Domains:
    lower, upper = domains.lower.copy(), domains.upper.copy()
    lower[which] = upper[which] = values[which]
    return Domains(lower, upper, domains.integer, domains.choices)


class Rounder:
    """Fixes discrete variables, with propagation between. `work` is its estimated seconds."""

    def __init__(self, propagator: Propagator) -> None:
        self.propagator, problem, self.work = propagator, propagator.problem, 0.0
        self._each = SECONDS_PER_PROPAGATION + SECONDS_PER_TERM * len(problem.polynomials.owners)
        self._each += SECONDS_PER_FUNCTION * len(problem.functions.essential.groups)

    def round(
        self, domains: Domains, point: Floats, clock: Clock, order: Ints | None = None
    ) -> Domains | None:
        """Fix the discrete variables near the point: those of `order`, or all, the surest first.

        They are fixed in batches, which halve when propagation finds a conflict. A single variable
        in conflict loses its value. Return None if that leaves nothing.
        """
        problem = self.propagator.problem
        if order is None:
            order = (domains.discrete & ~domains.fixed & problem.used).nonzero()[0]
            doubt = np.abs(domains.nearest(point) - point)
            # A variable that is off the lower end of its range says more than one that rests on it.
            resting = domains.nearest(point) == domains.lower
            order = order[np.argsort((doubt + 0.5 * resting)[order], kind="stable")]
        if not len(problem.rows):
            return fix(domains, order, domains.nearest(point))
        batch = len(order)
        for _ in range(MOST_PROPAGATIONS):
            order = order[~domains.fixed[order]]
            if not len(order):
                return domains
            if clock.remaining <= 0:
                return None
            values = domains.nearest(point)
            trial = self._tighten(fix(domains, order[:batch], values))
            if trial is None and min(batch, len(order)) == 1:
                trial = self.exclude(domains, order[0], values[order[0]], point[order[0]])
                if trial is None:
                    return None
            if trial is None:
                batch = min(batch, len(order)) // 2
            else:
                domains, batch = trial, 2 * batch
        return None

    def exclude(self, domains: Domains, i: int, value: float, wish: float) -> Domains | None:
        """Keep a variable to the side of `value` that the wish is on, or else to the other."""
        step = 10 * tolerances.INTEGRALITY * (1.0 if domains.integer[i] else max(1.0, abs(value)))
        for upward in (wish >= value, wish < value):
            lower, upper = domains.lower.copy(), domains.upper.copy()
            (lower if upward else upper)[i] = value + (step if upward else -step)
            if (side := domains.within(lower, upper)) and (side := self._tighten(side)):
                return side
        return None

    def _tighten(self, domains: Domains) -> Domains | None:
        self.work += self._each
        return self.propagator.tighten(domains)


def descend(problem: Problem, domains: Domains, point: Floats) -> Floats:
    """Move one discrete variable at a time, while that lowers the violation or the objective."""
    movable = domains.discrete & ~domains.fixed & problem.used
    polynomials = problem.polynomials
    terms, places = (polynomials.monomials >= 0).nonzero()
    variables = polynomials.monomials[terms, places]
    terms_of = Ragged.sets(variables[movable[variables]], terms[movable[variables]], problem.n)
    point = np.append(point, 1.0)
    _descend(
        *(terms_of.starts, terms_of.items, polynomials.owners),
        *(np.ascontiguousarray(polynomials.monomials), polynomials.coefficients),
        *(np.append(0.0, problem.lower), np.append(0.0, problem.upper), polynomials(point[:-1])),
        *(domains.lower, domains.upper, domains.choices.starts, domains.choices.items, point),
        MOST_STEPS,
    )
    return point[:-1]


@kernel
def _descend(
    starts: Ints,
    terms: Ints,
    owners: Ints,
    monomials: Monomials,
    coefficients: Floats,
    row_lower: Floats,
    row_upper: Floats,
    values: Floats,
    lower: Floats,
    upper: Floats,
    choice_starts: Ints,
    choices: Floats,
    x: Floats,
    budget: int,
) -> None:
    """Sweep over the variables. A heuristic may stop anywhere, so its steps are simply capped."""
    changes = np.empty(len(values))
    for _ in range(MOST_SWEEPS):
        moved = False
        for i in range(len(lower)):
            listed = choice_starts[i + 1] - choice_starts[i]
            for option in range(listed if listed else 2):
                new = choices[choice_starts[i] + option] if listed else x[i] + 2 * option - 1
                if starts[i] == starts[i + 1] or new == x[i] or not lower[i] <= new <= upper[i]:
                    continue
                budget -= (starts[i + 1] - starts[i]) * monomials.shape[1]
                if budget < 0:
                    return
                gain = relief = change = 0.0
                for a in range(starts[i], starts[i + 1]):
                    t, r = terms[a], owners[terms[a]]
                    before = after = coefficients[t]
                    for k in range(monomials.shape[1]):
                        before *= x[monomials[t, k]]
                        after *= new if monomials[t, k] == i else x[monomials[t, k]]
                    change += after - before
                    if a + 1 == starts[i + 1] or owners[terms[a + 1]] != r:
                        value = changes[r] = values[r] + change
                        if r == 0:
                            gain = -change
                        else:
                            relief += max(row_lower[r] - values[r], values[r] - row_upper[r], 0.0)
                            relief -= max(row_lower[r] - value, value - row_upper[r], 0.0)
                        change = 0.0
                margin = tolerances.INFEASIBILITY_MARGIN
                if relief > margin or (relief >= -margin and gain > margin * abs(values[0])):
                    x[i], moved = new, True
                    for a in range(starts[i], starts[i + 1]):
                        values[owners[terms[a]]] = changes[owners[terms[a]]]
        if not moved:
            break
