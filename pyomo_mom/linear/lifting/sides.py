"""Which sides of the definitions matter, found from the variables' locks.

If lowering w = f(u) can only help the objective and the rows, w ≥ f(u) says as much as the
equation, and is convex if f is. Dropping a side relaxes the problem, so no claim rests on this.
"""

from dataclasses import replace

import numpy as np

from pyomo_mom.algebra.intervals import ranges
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.problem import Problem
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats, Ints, maxima, sums


def orient(problem: Problem, locked: Ints, free: Ints) -> tuple[Problem, Bools, Bools]:
    """Free the sides of nonlinear equations that nothing needs.

    Also returns whether each function's result, and its argument, must be held from below and from
    above. The `locked` variables count as pushed both ways, and the bounds of the `free` ones not.
    """
    functions, m, (lower, upper) = problem.functions, len(problem.rows), _box(problem)
    polynomials = Polynomials.stack(problem.polynomials, functions.arguments).nominal
    owners, variables, derivatives = polynomials.derivatives()
    least, most = ranges(derivatives, lower, upper)
    heads, slopes = _heads(problem, owners, variables, derivatives)
    defining = (heads >= 0).nonzero()[0]
    other = variables != np.concatenate([[-1], heads, np.full(len(functions), -1)])[owners]
    rises, falls = other & (most > 0), other & (least < 0)
    increasing, decreasing, images = _monotone(problem)

    # pushed[j] tells whether something gains from a lower x[j], and from a higher.
    pushed, implied = np.zeros((problem.n, 2), bool), np.array([lower, upper])
    implied[:, functions.results] = images
    own = Polynomials.affine(problem.lower[defining], slopes[defining], heads[defining])
    rest = (own - problem.rows.nominal.take(defining)).scaled(1 / slopes[defining])
    implied[:, heads[defining]] = ranges(rest, lower, upper)
    slack = tolerances.IMPLIED_BOUND * np.maximum(np.minimum(np.abs(lower), np.abs(upper)), 1.0)
    pushed[:, 0] = upper + slack + tolerances.IMPLIED_BOUND * np.abs(upper) < implied[1]
    pushed[:, 1] = lower - slack - tolerances.IMPLIED_BOUND * np.abs(lower) > implied[0]
    pushed[free], pushed[locked] = False, True

    held = np.zeros((len(polynomials), 2), bool)
    held[0, 0], held[1 : m + 1] = True, np.isfinite([problem.upper, problem.lower]).T
    while True:
        head, result = pushed[heads[defining]], pushed[functions.results]
        held[1 + defining] = np.where(slopes[defining, None] < 0, head, head[:, ::-1])
        held[m + 1 :] = (result & increasing[:, None]) | (result[:, ::-1] & decreasing[:, None])
        entries = (held[owners] & rises[:, None]) | (held[owners, ::-1] & falls[:, None])
        before = pushed.sum()
        for side in (0, 1):
            pushed[variables[entries[:, side]], side] = True
        if pushed.sum() == before:
            break
    kept = held[1 : m + 1] | (problem.rows.degrees <= 1)[:, None]
    upper, lower = np.where(kept, np.array([problem.upper, problem.lower]).T, [np.inf, -np.inf]).T
    return replace(problem, lower=lower, upper=upper), result, held[m + 1 :]


def _box(problem: Problem) -> tuple[Floats, Floats]:
    return problem.domains.lower, problem.domains.upper


def _heads(
    problem: Problem, owners: Ints, variables: Ints, derivatives: Polynomials
) -> tuple[Ints, Floats]:
    """Find for each equation a variable that it defines, or -1, and that variable's coefficient.

    Such a variable is continuous, enters the equation linearly, and is in no other.
    """
    m = len(problem.rows)
    equation = np.pad(problem.equalities, (1, len(problem.functions)))[owners]
    single = (sums(variables, equation, problem.n) == 1) & ~problem.domains.discrete
    single[problem.functions.results] = False
    fit = equation & single[variables] & (derivatives.degrees == 0)
    heads, slopes = maxima(owners[fit] - 1, variables[fit], m, -1), np.ones(m)
    fit[fit] = variables[fit] == heads[owners[fit] - 1]
    slopes[owners[fit] - 1] = derivatives.constant_terms[fit]
    return heads, slopes


def _monotone(problem: Problem) -> tuple[Bools, Bools, Floats]:
    """Tell whether each function may rise and may fall on its argument's range, and enclose it."""
    functions = problem.functions
    low, high = np.clip(functions.argument_ranges(*_box(problem)), *functions.domains)
    images, bent = np.zeros((2, len(functions))), np.ones(len(functions), bool)
    for function, own in functions.groups.items():
        images[:, own] = function.image(low[own], high[own])
        if not function.whole:
            least, most = function.derivative_range(low[own], high[own], 2)
            bent[own] = (least < 0) & (most > 0)
    slopes = np.array([functions.derivatives(end, 1) for end in (low, high)])
    return bent | ~(slopes <= 0).all(axis=0), bent | ~(slopes >= 0).all(axis=0), images
