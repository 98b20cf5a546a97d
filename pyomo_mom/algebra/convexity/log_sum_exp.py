"""w = log(c + Σ cᵢ·exp(aᵢ)) is convex, which composition misses: the logarithm is concave.

The same says that c·exp(-w) + Σ cᵢ·exp(aᵢ - w) ≤ 1, where each term is plainly convex.
"""

from dataclasses import replace

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.function_constraints import FunctionConstraints
from pyomo_mom.algebra.functions import Exponential, Logarithm
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.problem import Problem
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats, Ints, maxima


def with_log_sum_exp(
    problem: Problem, domains: Domains, point: Floats
) -> tuple[Problem, Domains, Floats]:
    """Add that row for each such w, in new variables z = a - w and exp(z). Extend the point too."""
    functions, n = problem.functions, problem.n
    if not {Logarithm(), Exponential()} <= functions.groups.keys():
        return problem, domains, point
    logs, exps = functions.groups[Logarithm()], functions.groups[Exponential()]
    totals = _written_out(functions.arguments.take(logs), problem, functions.results[exps])
    number = np.full(n + 1, -1)
    number[functions.results[exps]], number[-1] = np.arange(len(exps)), len(exps)
    which = number[totals.monomials[:, -1]]
    fits = (which >= 0) & (totals.term_degrees <= 1) & (totals.coefficients > 0)
    due = ~maxima(totals.owners, ~fits, len(logs)) & (totals.cancelled.lengths == 0)
    if not due.any():
        return problem, domains, point
    which, totals = which[due[totals.owners]], totals.take(due)
    count = len(which)
    z, v = n + np.arange(count), n + count + np.arange(count)

    def symbols(variables: Ints) -> Polynomials:
        return Polynomials.of_monomials(mono.of_variables(variables))

    powers = Polynomials.stack(functions.arguments.take(exps), Polynomials.constants(np.zeros(1)))
    powers = powers.take(which) - symbols(functions.results[logs[due]][totals.owners])
    least = totals.coefficients - totals.radii
    shares = Polynomials(totals.owners, mono.of_variables(v), least, len(totals))
    extended = FunctionConstraints(
        [*functions.functions, *[Exponential()] * count],
        Polynomials.stack(functions.arguments, symbols(z)),
        np.append(functions.results, v),
    )
    free, zeros, ones = np.full(count, np.inf), np.zeros(count), np.ones(len(totals))
    domains = Domains.box(
        np.concatenate([domains.lower, -free, zeros]), np.concatenate([domains.upper, free, free])
    )
    problem = replace(problem, domains=domains, functions=extended, squares=None)
    problem = problem.plus_rows(powers - symbols(z), zeros, zeros)
    values = powers(point)
    point = np.concatenate([point, values, np.exp(values)])
    return problem.plus_rows(shares, -np.inf * ones, ones), domains, point


def _written_out(arguments: Polynomials, problem: Problem, exponentials: Ints) -> Polynomials:
    """Replace each variable that a linear equality defines in terms of exponentials alone."""
    rows, n = problem.rows, problem.n
    known = np.zeros(n + 1, bool)
    known[exponentials] = known[-1] = True
    for _ in range(2):  # An argument's own variable may stand for a bracket's.
        other = ~known[rows.monomials[:, -1]]
        plain = problem.equalities & (rows.degrees == 1)
        plain &= np.bincount(rows.owners[other], minlength=len(rows)) == 1
        terms = np.flatnonzero(other & plain[rows.owners] & (np.abs(rows.coefficients) == 1))
        terms = terms[np.unique(rows.monomials[terms, -1], return_index=True)[1]]
        terms = terms[rows.radii[terms] <= tolerances.RELIABLE]
        if not len(terms):
            break
        defined, owners = rows.monomials[terms, -1], rows.owners[terms]
        rests = rows.keep(~other).take(owners) - Polynomials.constants(problem.lower[owners])
        rests = rests.scaled(-rows.coefficients[terms])
        rests = rests.with_errors(
            rests.absolute.scaled(2 * rows.radii[terms] + tolerances.ROUNDING)
        )
        stays = ~np.isin(np.arange(n), defined)
        images = Polynomials.affine(np.zeros(n), 1.0 * stays) + rests.summed(defined, n)
        arguments, rows = arguments.substitute(images), rows.substitute(images)
    return arguments
