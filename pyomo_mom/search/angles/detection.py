"""Angles: variables that occur only in sines and cosines, and in linear rows among themselves."""

from dataclasses import replace
from itertools import compress

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.factored import Lifts
from pyomo_mom.algebra.functions.identity import IdentityFunction
from pyomo_mom.algebra.functions.trigonometric import Cosine
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.problem import Problem, Statement
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Ints, maxima, sums
from pyomo_mom.presolve.reduction import Reduction
from pyomo_mom.presolve.substitution import Definitions, substitute
from pyomo_mom.recovery.crossover import connected


def is_wave(problem: Problem) -> Bools:
    """Tell which function constraints are a sine or a cosine."""
    return np.array([isinstance(f, Cosine) for f in problem.functions.functions], bool)


def find_angles(problem: Problem) -> Bools | None:
    """Mark the angles, or return None unless every sine and cosine is of angles alone."""
    functions, rows, waves = problem.functions, problem.rows, is_wave(problem)
    if not waves.any():
        return None
    linear = rows.degrees <= 1
    labels = connected(rows.supports.take(linear), problem.n)
    angles = np.isin(labels, labels[functions.arguments.take(waves).supports.items])
    elsewhere = problem.domains.discrete.copy()
    elsewhere[problem.objective.supports.items] = True
    elsewhere[rows.supports.take(~linear).items] = True
    elsewhere[functions.essential.results] = True
    elsewhere[functions.arguments.take(functions.is_essential & ~waves).supports.items] = True
    return angles if angles.any() and not (angles & elsewhere).any() else None


def with_long_products(statement: Statement) -> Statement:
    """Put back the products, such as Vᵢ·Vⱼ, that the reader named to keep the degree low."""
    factored, lifts = statement.polynomials, statement.polynomials.lifts
    named = np.array([function == IdentityFunction() for function in lifts.functions], bool)
    named &= ~np.isin(lifts.variables, factored.brackets.take(lifts.brackets[~named]).monomials)
    symbols = np.arange(factored.n + len(factored.brackets))
    symbols[lifts.variables[named]] = factored.n + lifts.brackets[named]
    images = Polynomials.of_monomials(mono.of_variables(symbols))
    functions = list(compress(lifts.functions, ~named))
    factored = replace(
        factored,
        outer=factored.outer.substitute(images),
        brackets=factored.brackets.substitute(images),
        lifts=Lifts(lifts.variables[~named], lifts.brackets[~named], functions),
    )
    return replace(statement, polynomials=factored)


def with_long_arguments(reduction: Reduction, lifted: Ints) -> Reduction:
    """Put back the sums, such as θᵢ - θⱼ, that arguments stand for by way of linear equalities.

    Of the variables that an equality could define, one of the `lifted` is preferred.
    """
    while len((found := _definitions(reduction.problem, lifted)).rows):
        problem, images = substitute(reduction.problem, found)
        reduction = replace(reduction, problem=problem, images=reduction.images.substitute(images))
    return reduction


def _definitions(problem: Problem, lifted: Ints) -> Definitions:
    """Find in each linear equality an argument of a sine or cosine that is in no other one."""
    rows, n = problem.rows, problem.n
    terms = (
        (problem.equalities & (rows.degrees == 1))[rows.owners] & (rows.term_degrees == 1)
    ).nonzero()[0]
    variables, owners = rows.monomials[terms, -1].astype(np.int64), rows.owners[terms]
    arguments = problem.functions.arguments.take(is_wave(problem))
    fit = np.isin(variables, arguments.supports.items)
    fit &= sums(variables, np.ones(len(terms)), n)[variables] == 1
    fit &= np.abs(rows.coefficients[terms]) >= tolerances.PIVOT_RATIO * rows.largest[owners]
    fit &= rows.radii[terms] <= tolerances.RELIABLE * np.abs(rows.coefficients[terms])
    rank = np.where(fit, variables + n * np.isin(variables, lifted), -1)
    chosen = fit & (rank == maxima(owners, rank, len(rows), -1)[owners])
    terms, owners = terms[chosen], owners[chosen]
    return Definitions(
        variables[chosen],
        owners,
        rows.coefficients[terms],
        problem.lower[owners],
        rows.radii[terms],
    )
