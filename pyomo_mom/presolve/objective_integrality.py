"""An objective in integer variables with commensurable coefficients takes evenly spaced values."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pyomo_mom.algebra.problem import Problem
from pyomo_mom.algebra.roundoff import is_exact
from pyomo_mom.base import tolerances

DENOMINATORS = (1, 8, 10, 100, 1000, 3600, 10_000, 1_000_000)


@dataclass(frozen=True)
class ObjectiveLattice:
    """The values offset + k·step, for whole k, each give or take `error`."""

    offset: float
    step: float
    error: float = 0.0

    def at_least(self, bound: float) -> float:
        """Return the least value that a lower bound admits."""
        steps = (bound - self.offset) / self.step
        if not abs(steps) < tolerances.LATTICE_STEPS:
            return bound
        value = self.offset + self.step * math.ceil(steps - tolerances.LATTICE_SLACK)
        return max(bound, value - self.error)

    def below(self, value: float) -> float:
        """Return a bound past which nothing beats `value`, which may be off the lattice."""
        steps = (value - self.offset) / self.step
        if not abs(steps) < tolerances.LATTICE_STEPS:
            return value
        next_below = math.ceil(steps - tolerances.LATTICE_SLACK) - 1
        return self.offset + self.step * (next_below + 10 * tolerances.LATTICE_SLACK)


def find_lattice(problem: Problem) -> ObjectiveLattice | None:
    objective, domains = problem.objective, problem.domains
    whole = np.append(domains.integer | (domains.choices.lengths > 0), True)
    whole[domains.choices.owners[domains.choices.items % 1 != 0]] = False
    values = objective.coefficients[objective.term_degrees > 0]
    if not len(values) or not whole[objective.monomials].all():
        return None
    for denominator in DENOMINATORS:
        counts = np.round(values * denominator)
        exact = np.abs(values * denominator - counts) <= tolerances.SCALING_NOISE * np.abs(counts)
        if exact.all() and np.abs(counts).max() < tolerances.LATTICE_STEPS:
            step = float(np.gcd.reduce(counts.astype(np.int64))) / denominator
            # The errors of the coefficients must not add up to a visible share of a step.
            misfit = np.abs(values - counts / denominator) + tolerances.ROUNDING * ~is_exact(
                values
            ) * np.abs(values)
            terms = objective.nominal.keep(objective.term_degrees > 0)
            reach = np.where(domains.bounded, domains.reach, tolerances.LIKELY_REACH)
            error = (objective.error_bounds(reach) + replace(terms, coefficients=misfit)(reach))[0]
            if not error < tolerances.LATTICE_SLACK / 2 * step:
                return None
            return ObjectiveLattice(float(objective.constant_terms[0]), step, float(error))
    return None
