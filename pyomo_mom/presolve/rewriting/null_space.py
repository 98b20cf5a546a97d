"""Eliminating linear equalities from a problem that has no sparsity to lose (null-space method)."""

import math
from dataclasses import replace

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.intervals import ranges
from pyomo_mom.algebra.problem import Problem
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats
from pyomo_mom.presolve.chain import substituted
from pyomo_mom.presolve.reduction import Reduction
from pyomo_mom.presolve.substitution import largest_pivot

FEWEST_MONOMIALS, MOST_TERMS = 100, 300_000
"""With fewer monomials the relaxations are cheap anyway. With more terms, substituting is not."""

MOST_EQUALITIES = 40
"""They are eliminated one at a time, each by a pass over all the terms."""

SAVING, FILL = 0.8, 4.0
"""Even if every polynomial became dense, the monomials must fall to the first share, and the terms
grow by at most the second factor."""


def in_null_space(reduction: Reduction) -> Reduction:
    """Solve each linear equality for one variable, if that must leave fewer monomials.

    The variable's bounds become a row. Otherwise the reduction is returned as it is.

    A row that depends on the equalities cancels, and what is left of it may be only the last digits
    of its data. Taken as exact, that would cut off points which meet the row as written. So it is
    dropped if it holds to a share of its former size, and if it does not, nothing is eliminated.
    """
    if not _pays(reduction.problem):
        return reduction
    sizes = reduction.problem.rows.largest
    smaller = replace(reduction, rows=np.arange(len(sizes)))
    while True:  # Each pivot takes a variable away.
        problem, former = smaller.problem, sizes[smaller.rows]
        cancelled = problem.rows.largest < tolerances.PIVOT_RATIO * former
        if (pivot := largest_pivot(problem, _linear_equalities(problem) & ~cancelled)) is None:
            break
        smaller = substituted(smaller, pivot)
    if not _hold(problem, tolerances.INFEASIBILITY_MARGIN * former)[cancelled].all():
        return reduction
    numbers = reduction.rows[smaller.rows[~cancelled]]
    return replace(smaller, problem=problem.with_rows(~cancelled), rows=numbers)


def _hold(problem: Problem, margins: Floats) -> Bools:
    """Tell which rows miss by at most their margins, all over the likely part of the box."""
    domains, far = problem.domains, tolerances.LIKELY_REACH
    low, high = ranges(problem.rows.nominal, *np.clip([domains.lower, domains.upper], -far, far))
    return (problem.lower - margins <= low) & (high <= problem.upper + margins)


def _linear_equalities(problem: Problem) -> Bools:
    return problem.equalities & (problem.rows.degrees == 1)


def _pays(problem: Problem) -> bool:
    every, count = problem.polynomials, int(_linear_equalities(problem).sum())
    plain = not (len(problem.functions) or len(problem.matrices))
    if not (
        0 < count <= MOST_EQUALITIES
        and plain
        and FEWEST_MONOMIALS <= len(every.owners) <= MOST_TERMS
    ):
        return False
    if problem.domains.discrete[problem.used].any():
        return False
    left = max(int(problem.used.sum()) - count, 0)
    degrees, counts = np.unique(every.degrees, return_counts=True)
    sizes = [math.comb(left + int(degree), left) for degree in degrees]
    monomials = len(mono.classes(every.monomials)[0])
    fewer = monomials >= FEWEST_MONOMIALS and sizes[-1] < SAVING * monomials
    return fewer and bool(counts @ sizes <= FILL * len(every.owners))
