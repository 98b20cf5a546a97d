"""Ranges of polynomials from rows that are their multiples, as of 1/(x + y) from x + y ≥ 1."""

import numpy as np

from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.functions.function import outward
from pyomo_mom.algebra.intervals import ranges
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.problem import Problem
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats, maxima, spans

MOST_MATCHES = 4
"""The rows that are tried for one polynomial."""


def ranges_by_rows(
    polynomials: Polynomials, problem: Problem, domains: Domains
) -> tuple[Floats, Floats]:
    """Enclose each p as k·row + (p - k·row), for the rows that leave only a constant."""
    point, count = np.random.default_rng(0).uniform(0.5, 1.5, problem.n), len(polynomials)

    def keys(each: Polynomials) -> tuple[Floats, Floats]:
        """Return the last coefficients, and the values without the constants divided by those."""
        leading = np.append(each.coefficients, np.nan)[each.starts[1:] - 1]
        leading[each.degrees == 0] = np.nan
        return leading, each.nominal.keep(each.term_degrees > 0)(point) / leading

    (own, wanted), (theirs, known) = keys(polynomials), keys(problem.rows)
    order, slack = known.argsort(), tolerances.RELIABLE * np.abs(wanted)
    first, last = known[order].searchsorted([wanted - slack, wanted + slack])
    owners, places = spans(first, np.minimum(last - first, MOST_MATCHES))
    rows = order[places]
    factors = own[owners] / theirs[rows]
    rest = polynomials.take(owners) - problem.rows.take(rows).scaled(factors)
    ends = np.sort(factors * np.array([problem.lower[rows], problem.upper[rows]]), axis=0)
    low, high = np.add(outward(*ends), ranges(rest, domains.lower, domains.upper))
    return maxima(owners, low, count, -np.inf), -maxima(owners, -high, count, -np.inf)
