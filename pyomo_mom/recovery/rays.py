"""Feasible rays, along which the objective falls without end."""

from collections.abc import Iterator

import numpy as np

from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.problem import Problem
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats

MOST_AXES = 60
RANDOM_DIRECTIONS = 20


def is_ray(problem: Problem, point: Floats, direction: Floats) -> bool:
    """Whether point + t·direction is as feasible as the point for large t, and the objective falls.

    Each polynomial becomes one in t, and its leading coefficient decides.
    """
    domains = problem.domains
    blocked = np.where(direction > 0, np.isfinite(domains.upper), np.isfinite(domains.lower))
    if (blocked & (direction != 0)).any() or (direction[domains.integer] % 1).any():
        return False
    line = Polynomials.affine(point, direction, np.zeros(problem.n, np.int64))
    along = problem.polynomials.substitute(line)
    if along.degrees[0] == 0:
        return False
    trend = np.where(along.degrees > 0, along.coefficients[along.starts[1:] - 1], 0.0)
    if not trend[0] < 0:
        return False
    rising, falling = trend[1:] > 0, trend[1:] < 0
    if (rising & np.isfinite(problem.upper)).any() or (falling & np.isfinite(problem.lower)).any():
        return False
    return bool(np.isfinite(trend).all())


def not_rising(problem: Problem, directions: Iterator[Floats]) -> Iterator[Floats]:
    """Without the directions in which the objective's terms of top degree clearly grow."""
    objective = problem.objective
    top = objective.keep(objective.term_degrees == objective.degrees[0])
    for direction in directions:
        terms = top.term_values(direction)
        if not terms.sum() > tolerances.NEGLIGIBLE * np.abs(terms).sum():
            yield direction


def directions(problem: Problem, hints: list[Floats], rng: np.random.Generator) -> Iterator[Floats]:
    """Directions worth trying: the hints at a few precisions, the axes, and some random ones."""
    domains = problem.domains
    up, down = np.isinf(domains.upper) & problem.used, np.isinf(domains.lower) & problem.used
    random = [rng.normal(size=problem.n) for _ in range(RANDOM_DIRECTIONS)]
    for hint in [*hints, np.ones(problem.n), -np.ones(problem.n), *random]:
        hint = np.where(np.where(hint > 0, up, down), hint, 0.0)
        if (size := np.abs(hint).max(initial=0.0)) > 0:
            for digits in (1, 60, 720720):  # Multiples of many small denominators.
                yield np.round(digits * (hint / size))
    for sign, allowed in ((1.0, up), (-1.0, down)):
        for i in allowed.nonzero()[0][:MOST_AXES]:
            yield sign * (np.arange(problem.n) == i)
