"""Eliminating linear equalities from a problem that has no sparsity to lose (null-space method)."""

import math

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.problem import Problem
from pyomo_mom.base.arrays import Bools
from pyomo_mom.presolve.chain import substituted
from pyomo_mom.presolve.reduction import Reduction
from pyomo_mom.presolve.substitution import largest_pivot

FEWEST_MONOMIALS, MOST_TERMS = 100, 300_000
"""With fewer monomials the relaxations are cheap anyway. With more terms, substituting is not."""

SAVING, FILL = 0.8, 4.0
"""Even if every polynomial became dense, the monomials must fall to the first share, and the terms
grow by at most the second factor."""


def in_null_space(reduction: Reduction) -> Reduction:
    """Solve each linear equality for one variable, if that must leave fewer monomials.

    The variable's bounds become a row. Otherwise the reduction is returned as it is.
    """
    if not _pays(reduction.problem):
        return reduction
    for _ in range(_linear_equalities(reduction.problem).sum()):
        pivot = largest_pivot(reduction.problem, _linear_equalities(reduction.problem))
        if pivot is None:
            break
        reduction = substituted(reduction, pivot)
    return reduction


def _linear_equalities(problem: Problem) -> Bools:
    return problem.equalities & (problem.rows.degrees == 1)


def _pays(problem: Problem) -> bool:
    every, count = problem.polynomials, int(_linear_equalities(problem).sum())
    plain = not (len(problem.functions) or len(problem.matrices))
    if not (count and plain and FEWEST_MONOMIALS <= len(every.owners) <= MOST_TERMS):
        return False
    if problem.domains.discrete[problem.used].any():
        return False
    left = max(int(problem.used.sum()) - count, 0)
    degrees, counts = np.unique(every.degrees, return_counts=True)
    sizes = [math.comb(left + int(degree), left) for degree in degrees]
    monomials = len(mono.classes(every.monomials)[0])
    fewer = monomials >= FEWEST_MONOMIALS and sizes[-1] < SAVING * monomials
    return fewer and bool(counts @ sizes <= FILL * len(every.owners))
