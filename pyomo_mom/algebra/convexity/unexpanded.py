"""A statement as a problem whose brackets are variables, so that (a·x + b)⁴ shows its form."""

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.factored import with_data_errors
from pyomo_mom.algebra.feasibility import side_errors
from pyomo_mom.algebra.function_constraints import FunctionConstraints
from pyomo_mom.algebra.functions.identity import IdentityFunction
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.problem import Problem, Statement
from pyomo_mom.base.arrays import Ragged


def unexpanded(statement: Statement) -> Problem:
    """Define each bracket by an equality, after the statement's own rows.

    The variables are the symbols of `Factored`, whose `values` extends a point to them. A function
    keeps an argument that is nonlinear or a single term: a norm is convex only as a whole.
    """
    factored, domains = statement.polynomials, statement.domains
    n, count, lifts = factored.n, len(factored.brackets), factored.lifts
    symbols = Polynomials.of_monomials(mono.of_variables(np.arange(n + count)))
    brackets, inline = with_data_errors(factored.brackets), np.zeros(count, bool)
    inline[lifts.brackets] = ((brackets.degrees > 1) | (brackets.lengths == 1))[lifts.brackets]
    chosen = np.arange(n + count) + np.append(np.zeros(n, np.int64), count * inline)
    images = Polynomials.stack(symbols, brackets).take(chosen)
    while np.append(inline, False)[(images.supports.items - n).clip(-1)].any():
        images = images.substitute(images)

    outer = with_data_errors(factored.outer, statement.rounded).substitute(images)
    errors = side_errors(factored.outer.take(slice(1, None)), statement.lower, statement.upper)
    rows = outer.take(slice(1, None)).with_errors(Polynomials.constants(errors))
    named = np.flatnonzero(~inline)
    definitions = brackets.take(named).substitute(images) - symbols.take(n + named)
    functions = FunctionConstraints(
        lifts.functions, images.take(n + lifts.brackets), lifts.variables
    )
    functions = functions.take(np.array([f != IdentityFunction() for f in lifts.functions], bool))

    low, high = factored.ranges(domains.lower, domains.upper)
    extended = Domains(
        np.append(domains.lower, low),
        np.append(domains.upper, high),
        np.append(domains.integer, np.zeros(count, bool)),
        Ragged.stack(domains.choices, Domains.box(low, high).choices),
    )
    objective, zeros = outer.take(slice(1)), np.zeros(len(named))
    problem = Problem(objective, rows, statement.lower, statement.upper, extended, None, functions)
    return problem.plus_rows(definitions, zeros, zeros)
