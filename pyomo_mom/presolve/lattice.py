"""An objective in integer variables with commensurable coefficients takes evenly spaced values."""

import math
from dataclasses import dataclass

import numpy as np

from pyomo_mom.algebra.problem import Problem
from pyomo_mom.base import tolerances

DENOMINATORS = (1, 8, 10, 100, 1000, 3600, 10_000, 1_000_000)


@dataclass(frozen=True)
class Lattice:
    """The values offset + k·step, for whole k."""

    offset: float
    step: float

    def at_least(self, bound: float) -> float:
        """The least value that a lower bound admits."""
        steps = (bound - self.offset) / self.step
        if not abs(steps) < tolerances.LATTICE_STEPS:
            return bound
        return max(bound, self.offset + self.step * math.ceil(steps - tolerances.LATTICE_SLACK))

    def below(self, value: float) -> float:
        """A bound past which nothing is better than `value`."""
        if not abs(value - self.offset) < tolerances.LATTICE_STEPS * self.step:
            return value
        return value - self.step * (1 - 10 * tolerances.LATTICE_SLACK)


def find_lattice(problem: Problem) -> Lattice | None:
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
            return Lattice(float(objective.constant_terms[0]), step)
    return None
