"""Geometric programs, which are convex in the logarithms of their variables.

A side "posynomial ≤ monomial" is divided by its monomial. With x = point·exp(y), each of its terms
is then its value at the point times w = exp(z), where z is linear in y.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.convexity.recognition import all_sides
from pyomo_mom.algebra.convexity.signomials import Signomials, as_monomials
from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.function_constraints import FunctionConstraints
from pyomo_mom.algebra.functions.exponential import Exponential
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.problem import Problem
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats, maxima, sums


@dataclass(frozen=True, eq=False)
class GeometricProgram:
    """A convex relaxation `problem` in (y, z, w), in which the given point is `point`.

    The original objective is at least `offset` plus this one, or if that `is_reciprocal`, at least
    `offset` less one over this one.
    """

    problem: Problem
    point: Floats
    offset: float
    is_reciprocal: bool

    def original(self, bound: float) -> float:
        """Turn a bound on this objective into one on the original."""
        if self.is_reciprocal:
            bound = -1 / bound if bound > 0 else -np.inf
        return self.offset + bound - tolerances.ROUNDING * (abs(self.offset) + abs(bound))


def geometric_program(problem: Problem, domains: Domains, point: Floats) -> GeometricProgram | None:
    """Keep the sides of that form. The objective must be a posynomial, or minus a monomial."""
    terms, offset = _signomial_sides(problem, domains)
    count, owners, variables = terms.count, terms.owners, terms.table[0]
    signed = np.append(domains.lower, 0.0)[variables].min(axis=1) >= 0
    right = terms.coefficients < 0
    counts = sums(owners, right, count)
    fits = ~maxima(owners, ~signed, count) & (counts == 1)
    is_reciprocal = bool(fits[0]) and (owners == 0).sum() == 1
    fits[0] = is_reciprocal or (counts[0] == 0 and signed[owners == 0].all())
    if not fits[0]:
        return None

    # A left term that may vanish is dropped, which relaxes. A right one must not vanish.
    positive = np.append(_positive(terms, right, fits, domains.lower) & (point > 0), True)
    known = positive[variables].all(axis=1)
    fits &= ~maxima(owners, right & ~known, count)
    left = ~right & known & fits[owners]
    if not fits[0] or not (is_reciprocal or left[owners == 0].any()):
        return None
    one = Signomials.constants(1.0 * (np.arange(count) == 0), problem.n)
    tops, bottoms = terms.keep(left), terms.keep(right & fits[owners])
    tops, bottoms = (tops + one, bottoms) if is_reciprocal else (tops, bottoms + one)
    bottoms = bottoms.keep(
        maxima(bottoms.owners, np.arange(len(bottoms.owners)), count)[tops.owners]
    )
    (above, doubt), (below, errors) = tops.term_values(point), bottoms.term_values(point)
    values = (above - doubt) / (np.abs(below) + errors)
    ratios = replace(tops, exponents=tops.exponents - bottoms.exponents, coefficients=values)
    ratios = ratios.keep((values > 0) & np.isfinite(values))
    ratios = ratios.take(
        maxima(ratios.owners, ratios.coefficients > 0, count) | (np.arange(count) == 0)
    )
    ends = np.log(np.array([domains.lower, domains.upper]) / point)
    ends = np.where(
        positive[:-1], ends + [[-1], [1]] * (tolerances.ROUNDING * (1 + np.abs(ends))), 0
    )
    size = len(ratios.owners)
    centre = np.append(np.zeros(problem.n + size), np.ones(size))
    return GeometricProgram(_in_logarithms(ratios, ends), centre, offset, is_reciprocal)


def _signomial_sides(problem: Problem, domains: Domains) -> tuple[Signomials, float]:
    """List the sides, each with one constant and its coefficients rounded down.

    Those of a lifted power tie it to its monomial. The objective's constant is returned apart.
    """
    sides, n = all_sides(problem, domains), problem.n
    terms = sides.outer.take(sides.weights == 0)
    monomials = as_monomials(problem.functions, domains.lower, domains.upper)
    each = sparse.eye_array(n, format="csr")
    lifted = (monomials.exponents != each).sum(axis=1) > 0
    ties = (monomials + Signomials(np.arange(n), each, -np.ones(n), np.zeros(n), n)).take(lifted)
    places, count = terms.count + np.arange(ties.count), terms.count + 2 * ties.count
    terms = replace(terms, count=count) + ties.placed(places, count)
    terms += ties.scaled(-np.ones(ties.count)).placed(places + ties.count, count)
    constant = terms.is_of_degree(0)
    values, errors = terms.keep(constant).evaluate(np.ones(n))
    offset, values[0], errors[0] = float(values[0] - errors[0]), 0.0, 0.0
    terms = terms.keep(~constant) + Signomials.constants(values - errors, n)
    return replace(
        terms, coefficients=terms.coefficients - terms.radii, radii=0 * terms.radii
    ), offset


def _positive(terms: Signomials, right: Bools, fits: Bools, lower: Floats) -> Bools:
    """Find the variables that cannot be zero: those of a monomial above a positive term.

    Those of a monomial to be maximized count too, since any bound holds where that is zero.
    """
    variables, positive = terms.table[0], np.append(lower > 0, True)
    positive[variables[right & (terms.owners == 0)]] = True
    while True:
        lifting = (terms.coefficients > 0) & positive[variables].all(axis=1) & (terms.owners > 0)
        due = right & (fits & maxima(terms.owners, lifting, terms.count))[terms.owners]
        if positive[variables[due]].all():
            return positive[:-1]
        positive[variables[due]] = True


def _in_logarithms(ratios: Signomials, ends: Floats) -> Problem:
    """Minimize the first posynomial where the others are at most 1, for y between the `ends`."""
    n, size = ratios.n, len(ratios.owners)
    z, w = n + np.arange(size), n + size + np.arange(size)
    totals = Polynomials.collect(
        ratios.owners, mono.of_variables(w), ratios.coefficients, ratios.count
    )
    matrix = sparse.hstack([ratios.exponents, -sparse.eye_array(size)], format="coo")
    links = Polynomials.collect(matrix.row, mono.of_variables(matrix.col), matrix.data, size)
    arguments = Polynomials.of_monomials(mono.of_variables(z))
    functions = FunctionConstraints([Exponential()] * size, arguments, w)
    lower = np.concatenate([ends[0], np.full(size, -np.inf), np.zeros(size)])
    domains = Domains.box(lower, np.append(ends[1], np.full(2 * size, np.inf)))
    zeros, most = np.zeros(size), np.ones(ratios.count - 1)
    problem = Problem(totals.take(slice(1)), links, zeros, zeros, domains, None, functions)
    return problem.plus_rows(totals.take(slice(1, None)), -np.inf * most, most)
