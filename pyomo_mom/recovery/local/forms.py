"""The forms in which a local solver gets a problem: lifted or as written, and tidied after fixing.

Once a disjunction's binaries are fixed, most of its big-M rows are idle, or are bounds, or pair up
into equalities that leave no interior. An interior-point method does far better without them.
"""

from dataclasses import dataclass, replace

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.factored import Factored, Lifts
from pyomo_mom.algebra.intervals import ranges
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.problem import Problem, Statement
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats, maxima

ROUNDS = 3
"""Of tidying. Another follows only if rows have fixed more variables."""


@dataclass(frozen=True, eq=False)
class Form:
    """The objective and the rows, their sides, and the bounds of `factored.n` variables.

    It is `infeasible` if tidying has met a row that cannot hold.
    """

    factored: Factored
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats
    infeasible: bool = False


def lifted(problem: Problem, domains: Domains) -> Form:
    """List the rows, and then w - f(u) = 0 for each essential function, with a symbol for f(u)."""
    functions, n, outer = problem.functions.essential, problem.n, problem.polynomials.nominal
    functions = functions.take(np.array([not f.whole for f in functions.functions], bool))
    lower, upper, count = domains.lower.copy(), domains.upper.copy(), len(functions)
    if not count:
        return Form(Factored.plain(n, outer), problem.lower, problem.upper, lower, upper)
    limited, least, most = functions.domain_bounds(np.zeros(n))
    np.maximum.at(lower, limited, np.minimum(least, upper[limited]))
    np.minimum.at(upper, limited, np.maximum(most, lower[limited]))
    lifts = Lifts(n + np.arange(count), np.arange(count), functions.functions)
    results, symbols = (
        Polynomials.of_monomials(mono.of_variables(own))
        for own in (functions.results, lifts.variables)
    )
    zeros, far = np.zeros(count, np.int64), np.full(count, np.inf)
    outer = Polynomials.stack(outer, results - symbols)
    factored = Factored(n + count, outer, functions.arguments.nominal, zeros, zeros, lifts)
    sides = np.append(problem.lower, np.zeros(count)), np.append(problem.upper, np.zeros(count))
    return Form(factored, *sides, np.append(lower, -far), np.append(upper, far))


def in_place(statement: Statement, domains: Domains) -> Form:
    """List the user's own rows. Functions, quotients and roots are evaluated where they stand."""
    factored, kept = statement.polynomials, np.flatnonzero(~_defining_rows(statement))
    outer = factored.outer.nominal.take(np.append(0, 1 + kept))
    factored = replace(factored, outer=outer, brackets=factored.brackets.nominal)
    return Form(
        factored, statement.lower[kept], statement.upper[kept], domains.lower, domains.upper
    )


def _defining_rows(statement: Statement) -> Bools:
    """Mark the relations of lifted variables, by their sides and their values at a random point."""
    factored, lifts = statement.polynomials, statement.polynomials.lifts
    uses = zip(lifts.functions, lifts.variables.tolist(), lifts.brackets.tolist(), strict=True)
    relations = [row for function, w, b in uses for row in function.relations(w, factored.n + b)]
    if not relations:
        return np.zeros(len(statement.lower), bool)
    polynomials, lower, upper = zip(*relations, strict=True)
    symbols = _anywhere(factored)
    known = set(zip(Polynomials.of(polynomials)(symbols), lower, upper, strict=True))
    rows = zip(factored.outer(symbols)[1:], statement.lower, statement.upper, strict=True)
    return np.array([row in known for row in rows], bool)


def tidied(form: Form) -> Form:
    """Put in the fixed values, merge parallel rows, and drop those that bounds can stand for."""
    for _ in range(ROUNDS):
        fixed = (form.lower == form.upper).sum()
        form = _without_simple_rows(_merged(_substituted(form)))
        if form.infeasible or (form.lower == form.upper).sum() == fixed:
            break
    return form


def _substituted(form: Form) -> Form:
    """Replace each variable, bracket and function that cannot vary by its value."""
    factored, fixed = form.factored, form.lower == form.upper
    varying = np.append(~fixed, np.zeros(len(factored.brackets) + 1, bool))
    for (layer, brackets), due in zip(factored.layers, factored.lifts_by_layer, strict=True):
        terms = varying[brackets.monomials].any(axis=1)
        varying[factored.n + layer] = np.bincount(brackets.owners, terms, len(layer)) > 0
        for _, results, arguments in due:
            varying[results] = varying[arguments]
    values = np.where(varying[:-1], 0.0, factored.values(np.where(fixed, form.lower, 0.0)))
    outer = factored.outer.substitute(Polynomials.affine(values, 1.0 * varying[:-1]))
    return replace(form, factored=replace(factored, outer=outer))


def _merged(form: Form) -> Form:
    """Move constants to the sides, and keep one of the rows that are equal up to their sign."""
    outer = form.factored.outer
    rows = outer.take(slice(1, None))
    constants, rows = rows.constant_terms, rows.keep(rows.term_degrees > 0)
    keys = rows(_anywhere(form.factored))
    signs = np.where(keys < 0, -1.0, 1.0)
    low, high = np.sort(
        [signs * (side - constants) for side in (form.row_lower, form.row_upper)], 0
    )
    _, firsts, classes = np.unique(signs * keys, return_index=True, return_inverse=True)
    # Sides that were equal may differ by the rounding of a big M that has cancelled.
    noise = tolerances.PROPAGATION_SLACK * maxima(classes, np.abs(constants), len(firsts))
    low, high = (
        maxima(classes, low, len(firsts), -np.inf),
        -maxima(classes, -high, len(firsts), -np.inf),
    )
    low, high, crossed = _closed(low, high, noise)
    outer = Polynomials.stack(outer.take(slice(1)), rows.scaled(signs).take(firsts))
    factored = replace(form.factored, outer=outer)
    return Form(factored, low, high, form.lower, form.upper, form.infeasible or crossed)


def _without_simple_rows(form: Form) -> Form:
    """Turn linear rows in one variable into bounds, and drop the rows that the bounds imply."""
    factored, lower, upper = form.factored, form.lower.copy(), form.upper.copy()
    rows, inner = factored.outer.take(slice(1, None)), np.full(len(factored.brackets), np.inf)
    plain = np.append(np.ones(factored.n, bool), inner < 0)
    plain[factored.lifts.variables] = False
    single = np.flatnonzero((rows.lengths == 1) & (rows.degrees == 1))
    single = single[plain[rows.monomials[rows.starts[single], -1]]]
    variables, slopes = (
        rows.monomials[rows.starts[single], -1],
        rows.coefficients[rows.starts[single]],
    )
    ends = np.sort([form.row_lower[single] / slopes, form.row_upper[single] / slopes], axis=0)
    np.maximum.at(lower, variables, ends[0])
    np.minimum.at(upper, variables, ends[1])
    lower, upper, crossed = _closed(lower, upper, tolerances.NEGLIGIBLE)
    lower, upper = np.clip([lower, upper], form.lower, form.upper)
    box = np.where(plain, [np.append(lower, inner), np.append(upper, inner)], [[-np.inf], [np.inf]])
    least, most = ranges(rows, *box)
    crossed |= _closed(np.fmax(least, form.row_lower), np.fmin(most, form.row_upper), 0.0)[2]
    kept = ~((form.row_lower <= least) & (most <= form.row_upper)) & (rows.lengths > 0)
    kept[single] = False
    factored = replace(factored, outer=factored.outer.take(np.append(True, kept)))
    sides = form.row_lower[kept], form.row_upper[kept]
    return Form(factored, *sides, lower, upper, form.infeasible or crossed)


def _closed(low: Floats, high: Floats, noise: Floats | float) -> tuple[Floats, Floats, bool]:
    """Shrink the ranges within the noise to points, and tell whether one is clearly empty."""
    sizes = np.maximum(np.minimum(np.abs(low), np.abs(high)), 1.0)
    crossed = bool((low - high > noise + tolerances.REPAIRABLE * sizes).any())
    narrow = high - low <= noise
    return (
        np.where(narrow, (low + high) / 2, low),
        np.where(narrow, (low + high) / 2, high),
        crossed,
    )


def _anywhere(factored: Factored) -> Floats:
    """Draw values for all symbols, at which polynomials that differ have different values."""
    return np.random.default_rng(0).uniform(1, 2, factored.n + len(factored.brackets))
