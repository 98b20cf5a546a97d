"""Equalities with finitely many solutions, completed so that a relaxation sees their quotient ring.

A relaxation uses only the multiples of the equalities up to its degree. With a Gröbner basis among
them, these span all of the ideal up to that degree, and its bases shrink to standard monomials.
That is Laurent's relaxation, from "Semidefinite representations for finite varieties". The basis is
found in exact arithmetic, and only from exact data: a system with a spare row has no solution at
all once its coefficients are rounded.
"""

from fractions import Fraction
from typing import Any

import numpy as np

from pyomo_mom.algebra.factored import with_data_errors
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.problem import Problem
from pyomo_mom.base.arrays import distinct

MOST_VARIABLES, MOST_ROWS, MOST_SOLUTIONS = 8, 16, 128
LIMITS = (60, 300, 1500)
"""Where Buchberger's algorithm gives up: polynomials, terms in one, and bits in a coefficient."""

LARGEST_COEFFICIENT = 2.0**40
"""A larger float is whole by chance too often to be taken as exact."""


def with_ideal(problem: Problem) -> Problem:
    """Add as rows the members of a Gröbner basis that need no higher order than the problem."""
    exact = problem.rows.error_bounds.lengths == 0
    chosen = problem.equalities & (problem.rows.degrees > 0) & exact
    if not 2 <= chosen.sum() <= MOST_ROWS:
        return problem
    rows = problem.rows.take(chosen) - Polynomials.constants(problem.lower[chosen])
    variables = distinct(rows.supports.items)
    bezout = np.sort(rows.degrees)[: len(variables)].prod(dtype=float)
    if len(variables) > min(len(rows), MOST_VARIABLES) or not 1 < bezout <= MOST_SOLUTIONS:
        return problem
    if len(rows.error_bounds.owners) or np.abs(rows.coefficients).max() > LARGEST_COEFFICIENT:
        return problem
    meant = [Fraction(c) for c in rows.coefficients]

    degree = problem.polynomials.degrees.max()
    members = [
        {
            tuple(variables.repeat([int(e) for e in exponents]).tolist()): int(c) / largest
            for exponents, c in member.terms()
        }
        for member in _groebner(rows, meant, variables)
        if member.total_degree() <= degree + degree % 2
        for largest in [max(abs(int(c)) for c in member.coeffs())]
    ]
    zeros = np.zeros(len(members))
    return (
        problem.plus_rows(with_data_errors(Polynomials.of(members)), zeros, zeros)
        if members
        else problem
    )


def _groebner(rows: Polynomials, values: list[Fraction], variables: Any) -> list[Any]:
    """Compute the reduced Gröbner basis in a graded order, or nothing if it is past the limits."""
    import flint

    ring = flint.fmpz_mpoly_ctx.get(("x", len(variables)), "degrevlex")
    exponents = (rows.monomials[:, :, None] == variables).sum(axis=1).tolist()
    generators = []
    for first, last in zip(rows.starts[:-1], rows.starts[1:], strict=True):
        common = int(
            np.lcm.reduce([value.denominator for value in values[first:last]], dtype=object)
        )
        terms = {tuple(exponents[t]): int(values[t] * common) for t in range(first, last)}
        generators.append(ring.from_dict(terms))
    vector: Any = flint.fmpz_mpoly_vec(generators, ring)
    basis, done = vector.buchberger_naive(limits=LIMITS)
    return list(basis.autoreduction()) if done else []
