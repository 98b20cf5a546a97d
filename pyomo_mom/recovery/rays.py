"""Feasible rays, along which the objective falls without end."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.problem import Problem
from pyomo_mom.algebra.roundoff import is_exact
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats

MOST_AXES = 60
RANDOM_DIRECTIONS = 20


def is_ray(
    problem: Problem, point: Floats, direction: Floats, units: Floats, doubt: float = 0.0
) -> bool:
    """Tell whether the objective falls without end along point + t·direction, inside the rows.

    Each polynomial becomes one in t, whose leading coefficient decides. A row that is constant
    must be checked by the caller. If such a row is not sure to hold, a feasible point is only
    known to be within a relative distance `doubt`, and the signs must hold for all such points.
    Distances are relative to the coordinates, or to the `units` of the model if those are larger.
    """
    domains = problem.domains
    blocked = np.where(direction > 0, np.isfinite(domains.upper), np.isfinite(domains.lower))
    blocked |= problem.in_functions
    if (blocked & (direction != 0)).any() or (direction[domains.integer] % 1).any():
        return False
    sizes = np.maximum(np.abs(point), units) * ~domains.discrete
    blur = (
        max(doubt, tolerances.RELIABLE) * sizes * ~is_exact(point)
    )  # Bounds were rounded outward.
    along = _along(problem, point, direction, blur)
    if not _trends_hold(problem, along):
        return False
    values, errors = along.constant_terms[1:], along.error_bounds.constant_terms[1:]
    unsure = (values - errors < problem.lower) | (values + errors > problem.upper)
    unsure &= along.degrees[1:] == 0
    if not unsure.any():
        return True
    moved = problem.rows.supports.take(unsure).items
    blur[moved] = max(doubt, tolerances.RAY_BASE) * sizes[moved]
    return _trends_hold(problem, _along(problem, point, direction, blur))


def _along(problem: Problem, point: Floats, direction: Floats, blur: Floats) -> Polynomials:
    """Restrict the objective and the rows to the line, whose base is known to within `blur`."""
    line = Polynomials.affine(point, direction, np.zeros(problem.n, np.int64))
    every = problem.polynomials
    # Terms of each degree are summed apart, so that rounded ones do not blur an exact zero.
    width = every.monomials.shape[1] + 1

    def by_degree(terms: Polynomials) -> Polynomials:
        owners = terms.owners * width + np.minimum(terms.term_degrees, width - 1)
        return Polynomials(owners, terms.monomials, terms.coefficients, len(terms) * width)

    parts = replace(by_degree(every), errors=by_degree(every.error_bounds))
    along = parts.substitute(replace(line, errors=Polynomials.constants(blur)))
    return along.summed(np.arange(len(parts)) // width, len(every))


def _trends_hold(problem: Problem, along: Polynomials) -> bool:
    """Tell whether the leading coefficients have the right signs, whatever their errors.

    Only a linear row may have a slope that cancelled: a direction that is as near makes it zero.
    """
    if along.degrees[0] == 0:
        return False
    hidden = (along.error_bounds.degrees > along.degrees) & (problem.polynomials.degrees > 1)
    trend = np.where(along.degrees > 0, along.coefficients[along.starts[1:] - 1], 0.0)
    if hidden.any() or not trend[0] < 0 or not np.isfinite(trend).all():
        return False
    rising, falling = trend[1:] > 0, trend[1:] < 0
    blocked = (rising & np.isfinite(problem.upper)) | (falling & np.isfinite(problem.lower))
    return not blocked.any()


def not_rising(problem: Problem, directions: Iterator[Floats]) -> Iterator[Floats]:
    """Drop the directions in which the objective's terms of top degree clearly grow."""
    objective = problem.objective
    top = objective.keep(objective.term_degrees == objective.degrees[0])
    for direction in directions:
        terms = top.term_values(direction)
        if not terms.sum() > tolerances.NEGLIGIBLE * np.abs(terms).sum():
            yield direction


def directions(problem: Problem, hints: list[Floats], rng: np.random.Generator) -> Iterator[Floats]:
    """Propose directions: the hints at a few precisions, the axes, and some random ones."""
    domains = problem.domains
    up, down = np.isinf([domains.upper, domains.lower]) & problem.used & ~problem.in_functions
    random = [rng.normal(size=problem.n) for _ in range(RANDOM_DIRECTIONS)]
    for hint in [*hints, np.ones(problem.n), -np.ones(problem.n), *random]:
        hint = np.where(np.where(hint > 0, up, down), hint, 0.0)
        if (size := np.abs(hint).max(initial=0.0)) > 0:
            for digits in (1, 60, 720720):  # Multiples of many small denominators.
                yield np.round(digits * (hint / size))
    for sign, allowed in ((1.0, up), (-1.0, down)):
        for i in allowed.nonzero()[0][:MOST_AXES]:
            yield sign * (np.arange(problem.n) == i)
