"""Clearing denominators of known sign from the rows whose degree that lowers.

With w = 1/u and u > 0, the row x·w·w ≤ 2 becomes x - 2u² ≤ 0. The row w·u = 1 stays for as long as
anything else uses w, or u could be zero.
"""

from dataclasses import replace

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.functions.reciprocal import Reciprocal
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.problem import Problem
from pyomo_mom.base.arrays import Bools, Ints, Ragged, maxima, sums

HIGHEST_DEGREE = 6
"""A row of higher degree, before or after, is left as it is: no relaxation could use either."""


def with_cleared_denominators(problem: Problem) -> Problem:
    """Multiply rows by their denominators. The bounds must have been propagated."""
    functions, domains, n = problem.functions, problem.domains, problem.n
    own = functions.groups.get(Reciprocal(), np.zeros(0, np.int64))
    results = functions.results[own]
    own = own[(domains.lower[results] > 0) | (domains.upper[results] < 0)]
    one_side = np.isinf(problem.lower) | np.isinf(problem.upper) | problem.equalities
    degrees = problem.rows.degrees
    wanted = one_side & (degrees > 2) & (degrees <= HIGHEST_DEGREE)
    if not len(own) or not len(which := (wanted & ~_may_define(problem)).nonzero()[0]):
        return problem
    # The denominator of variable i is the symbol n + i.
    results, arguments = functions.results[own], functions.arguments.take(own)
    identity = Polynomials.affine(np.zeros(n), np.ones(n))
    images = Polynomials.stack(identity, arguments.summed(results, n))
    sides = np.where(np.isfinite(problem.lower), problem.lower, problem.upper)[which]
    rows = problem.rows.take(which) - Polynomials.constants(np.nan_to_num(sides, posinf=0.0))
    factors = _common_denominators(rows, results, n)
    cleared = _multiplied(rows, factors, n)
    weights = np.append(images.degrees, 0)[cleared.monomials].sum(axis=1)
    lower = (maxima(cleared.owners, weights, len(which)) < degrees[which]).nonzero()[0]
    if not len(lower):
        return problem
    rows, factors, which = rows.take(lower), factors.take(lower), which[lower]
    cleared = cleared.take(lower).with_errors(_multiplied(rows.error_bounds, factors, n))
    flips = sums(factors.owners, domains.upper[factors.items] < 0, len(which)) % 2
    cleared = cleared.substitute(images).scaled(1 - 2 * flips)
    places = np.arange(len(problem.rows))
    places[which] = len(places) + np.arange(len(which))
    ends = np.array([problem.lower, problem.upper])
    ends[:, which] = np.where(np.isfinite(ends[:, which]), 0.0, ends[:, which])
    every = Polynomials.stack(problem.rows, cleared).take(places)
    return replace(problem, rows=every, lower=ends[0], upper=ends[1])


def _may_define(problem: Problem) -> Bools:
    """Mark the equalities that have just the variables of some function and its argument."""
    rows, own = problem.rows.supports, problem.functions.supports
    keys = [sums(s.owners, np.sqrt(s.items + 2.0), len(s)) for s in (rows, own)]  # Hashes of sets.
    return problem.equalities & np.isin(keys[0], keys[1])


def _common_denominators(rows: Polynomials, results: Ints, n: int) -> Ragged:
    """List the reciprocals of each row, each as often as its highest power there."""
    counts, _ = mono.powers(rows.monomials)
    terms, places = np.isin(rows.monomials, results).nonzero()
    keys = rows.owners[terms] * n + rows.monomials[terms, places]
    pairs, inverse = np.unique(keys, return_inverse=True)
    owners, variables = np.divmod(
        pairs.repeat(maxima(inverse, counts[terms, places], len(pairs))), n
    )
    return Ragged.grouped(owners, variables, len(rows))


def _multiplied(rows: Polynomials, factors: Ragged, n: int) -> Polynomials:
    """Multiply each row by the denominators of its `factors`, and cancel each with a reciprocal."""
    monomials, lengths = rows.monomials.copy(), factors.lengths[rows.owners]
    extra = np.full((len(monomials), max(lengths.max(initial=0), 1)), mono.PAD, np.int32)
    for turn in range(lengths.max(initial=0)):
        terms = (lengths > turn).nonzero()[0]
        variables = factors.items[factors.starts[rows.owners[terms]] + turn]
        matches = monomials[terms] == variables[:, None]
        found = matches.any(axis=1)
        monomials[terms[found], matches.argmax(axis=1)[found]] = mono.PAD
        extra[terms[~found], turn] = n + variables[~found]
    products = mono.trimmed(mono.multiply(monomials, extra))
    return Polynomials.collect(rows.owners, products, rows.coefficients, len(rows))
