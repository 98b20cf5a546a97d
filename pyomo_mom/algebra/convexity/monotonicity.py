"""Finds the sides of equalities that no optimizer presses against, such as t ≤ x² in min t = x²."""

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.convexity.sides import Sides
from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.problem import Problem
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats, Ints, maxima, sums

DEEPEST = 50
"""The most nested definitions that are followed."""


def implied_rows(problem: Problem) -> Ints:
    """Find the rows that only restate an algebraic function, such as w·u = 1 for w = 1/u.

    Rows are matched up to a factor and a constant, by their values at three random points.
    """
    functions = problem.functions.take(~problem.functions.is_essential)
    count = len(functions)
    if not count:
        return np.zeros(0, np.int64)
    relations = Polynomials.of(
        terms
        for k, function in enumerate(functions.functions)
        for terms, _, _ in function.relations(k, count + k)
    )
    results = Polynomials.of_monomials(mono.of_variables(functions.results))
    relations = relations.substitute(Polynomials.stack(results, functions.arguments.nominal))
    points = np.random.default_rng(0).uniform(0.5, 1.5, (3, problem.n))

    def signatures(polynomials: Polynomials) -> Floats:
        a, b, c = polynomials.at_points(points)[0]
        return (a - c) / (b - c)

    known, own = np.append(np.sort(signatures(relations)), np.inf), signatures(problem.rows)
    slack = tolerances.RELIABLE * np.abs(own)
    nearest = known[known.searchsorted(own - slack).clip(max=len(known) - 1)]
    return np.flatnonzero(np.abs(nearest - own) <= slack)


def needed_sides(
    sides: Sides, convex: Bools, active: Bools, problem: Problem, domains: Domains
) -> Bools:
    """Drop one side of each definition of a variable that all other sides push one way.

    A side locks a variable upwards if it may rise with it, and downwards if it may fall.
    """
    owners, variables, ups, downs = _locks(sides, domains)
    n, count, active = problem.n, len(sides), active.copy()
    equality = np.concatenate([[False], problem.equalities, np.ones(len(problem.functions), bool)])

    # A pair is a side of an equality, and a continuous variable that is only linear in it.
    linear = sides.outer.keep(sides.outer.is_of_degree(1) & (sides.outer.degrees == 1))
    side, variable = linear.owners, linear.exponents.indices
    keys, uses = np.unique(owners * n + variables, return_counts=True)
    alone = uses[keys.searchsorted(side * n + variable)] == 1
    paired = alone & equality[sides.sources[side]] & ~domains.discrete[variable]
    side, variable, rises = side[paired], variable[paired], linear.coefficients[paired] > 0
    partner = side - sides.signs[side].astype(np.int64)
    is_result = sides.sources[side] > len(problem.rows)
    for _ in range(DEEPEST):
        up, down = (sums(variables, lock & active[owners], n)[variable] for lock in (ups, downs))
        with_it = np.where(rises, down, up) - active[partner]  # These push against the side.
        away = np.where(rises, up, down) - 1
        idle = active[side] & (with_it == 0) & ((active[partner] & (away > 0)) | is_result)
        dropped = maxima(side, idle & (sides.linear[side] | ~convex[side] | is_result), count)
        dropped[side[dropped[partner] & (partner < side) & ~is_result]] = False
        if not dropped.any():
            break
        active &= ~dropped
    return active


def _locks(sides: Sides, domains: Domains) -> tuple[Ints, Ints, Bools, Bools]:
    """For each variable of each term: its side, itself, and whether the side may rise, or fall."""
    rises, falls = np.ones((2, len(sides)), bool)
    for function, own in sides.groups.items():
        if not function.whole:
            ends = sides.ranges[own].T
            low, high = function.derivative_range(ends[0], ends[1], 2)
            slopes = sides.weights[own] * function.derivative(ends + 0.0, 1)
            unknown = ~((low >= 0) | (high <= 0))
            rises[own] = unknown | ~(slopes <= 0).all(axis=0)
            falls[own] = unknown | ~(slopes >= 0).all(axis=0)
    count = len(sides.outer.owners)
    terms, variables, partials = (sides.outer + sides.inner).partials
    low, high = partials.term_ranges(domains.lower, domains.upper)
    rises, falls = (
        rises[partials.owners] | (terms < count),
        falls[partials.owners] & (terms >= count),
    )
    ups, downs = (
        (rises & (high > 0)) | (falls & (low < 0)),
        (rises & (low < 0)) | (falls & (high > 0)),
    )
    return partials.owners, variables, ups, downs
