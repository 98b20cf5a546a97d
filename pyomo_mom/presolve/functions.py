"""Function constraints that presolve can drop, since the bounds already say all that they do."""

from dataclasses import replace

import numpy as np

from pyomo_mom.algebra.functions.reciprocal import Reciprocal
from pyomo_mom.algebra.problem import Problem
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, sums


def without_idle_functions(problem: Problem) -> tuple[Problem, Bools]:
    """Drop the functions of a constant, and those whose results nothing uses or restricts.

    The bounds must have been propagated. Also returns the rows that define only such results.
    """
    constraints, rows, domains = problem.functions, problem.rows.supports, problem.domains
    if not len(constraints):
        return problem, np.zeros(len(rows), bool)
    low, high = constraints.argument_ranges(domains.lower, domains.upper)
    for function, own in constraints.groups.items():
        low[own], high[own] = function.image(low[own], high[own])
    results = constraints.results
    # Dropping a function is always safe, since every point is judged on the statement.
    slack = tolerances.RELIABLE * np.nan_to_num(np.abs([low, high]), posinf=0.0)
    loose = (domains.lower[results] <= low + slack[0]) & (high - slack[1] <= domains.upper[results])
    elsewhere = np.zeros(problem.n, bool)
    elsewhere[problem.objective.supports.items] = True
    elsewhere[constraints.essential.arguments.supports.items] = True
    quotient = np.array([function == Reciprocal() for function in constraints.functions])
    uses = np.bincount(rows.items, minlength=problem.n)[results]
    unused = (
        loose & ~elsewhere[results] & (uses == quotient) & (constraints.is_essential | quotient)
    )
    idle = np.zeros(problem.n, bool)
    idle[results[unused]] = True
    settled = (constraints.arguments.degrees == 0) & (
        np.isfinite(high - low) | ~constraints.is_essential
    )
    kept = constraints.take(~unused & ~settled)
    return replace(problem, functions=kept), sums(rows.owners, idle[rows.items], len(rows)) > 0
