"""Bounds for a variable that has none, from a row in which its highest power must win.

If a·xᵈ + Σ bₖ·xᵏ ≤ 0 with a > 0 and x > 0, then x ≤ 2·max (-bₖ/a)^(1/(d - k)) over the negative
bₖ, which is Kioustelidis's bound on the positive roots. Here each bₖ is the least value over the
box of all that multiplies xᵏ. Interval propagation takes terms one by one, and cannot see this.
"""

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.intervals import monomial_ranges
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.problem import Problem
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats, Ints, maxima, sums

MOST_PAIRS = 200_000
"""The most pairs of a variable and a term of its row that are examined."""


def bound_by_leading_terms(problem: Problem, domains: Domains, cutoff: float) -> Domains | None:
    """Cut infinite ranges, keeping each feasible point up to the cutoff. None if there is none."""
    every = problem.polynomials
    pure = (every.term_degrees > 2) & np.append(~domains.bounded, False)[every.monomials[:, -1]]
    if not pure.any():
        return domains
    pure &= (every.monomials == every.monomials[:, -1:]).sum(axis=1) == every.term_degrees
    pairs = np.unique(every.owners[pure] * problem.n + every.monomials[pure, -1])
    rows, variables = np.divmod(pairs, problem.n)
    if not 0 < every.lengths[rows].sum() <= MOST_PAIRS:
        return domains
    ends = np.full((2, problem.n), np.inf)
    for sign, sides in (
        (1.0, np.append(cutoff, problem.upper)),
        (-1.0, np.append(-np.inf, problem.lower)),
    ):
        finite = np.isfinite(sides[rows])
        if finite.any():
            below = (every.take(rows[finite]) - Polynomials.constants(sides[rows[finite]])).scaled(
                sign
            )
            for k, direction in enumerate((-1.0, 1.0)):
                reach = _reach(below, variables[finite], direction, domains)
                np.minimum.at(ends[k], variables[finite], reach)
    ends[ends >= tolerances.LARGEST_BOUND] = np.inf
    return domains.within(-ends[0], ends[1]) if np.isfinite(ends).any() else domains


def _reach(rows: Polynomials, variables: Ints, direction: float, domains: Domains) -> Floats:
    """Bound direction·x from above for each row ≤ 0 and its variable x."""
    own = rows.monomials == variables[rows.owners, None]
    powers, width = own.sum(axis=1), rows.monomials.shape[1] + 1
    others = mono.multiply(np.where(own, mono.PAD, rows.monomials))
    low, high = monomial_ranges(others, domains.lower, domains.upper)
    values = rows.coefficients * direction**powers
    least = values * np.where(values > 0, low, high)
    least *= 1 - np.sign(least) * (tolerances.PROPAGATION_SLACK + rows.radii / np.abs(values))
    table = sums(rows.owners * width + powers, least, len(rows) * width).reshape(-1, width)
    table[:, 0] -= rows.cancelled_size(domains.reach)
    degrees = maxima(rows.owners, powers, len(rows))
    leading = table[np.arange(len(rows)), degrees]
    steps = np.maximum(degrees[:, None] - np.arange(width), 1)
    ratios = (np.maximum(-table, 0.0) / leading[:, None]) ** (1 / steps)
    valid = (leading > 0) & (degrees > 0) & ~np.isnan(ratios).any(axis=1)
    return np.where(valid, 2 * (1 + tolerances.PROPAGATION_SLACK) * ratios.max(axis=1), np.inf)
