"""Bounds for variables that have none, by coercivity: far out, the fastest-growing term wins.

Where t = |x| ≥ R, a function of x is exp(c·t)·tᵃ·logᵇ t times a factor in a known interval, and
so is a product of such. If a positive term outweighs the negative ones at R, and each ratio falls
from there on, the row cannot hold beyond R. Young's inequality separates products of free
variables, and the terms in the other variables are replaced by their least value.
"""

from dataclasses import dataclass

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.functions import Absolute, Exponential, Function, Logarithm
from pyomo_mom.algebra.functions.entropy import NegativeEntropy
from pyomo_mom.algebra.functions.function import outward
from pyomo_mom.algebra.functions.power import Power
from pyomo_mom.algebra.functions.reciprocal import Reciprocal
from pyomo_mom.algebra.intervals import monomial_ranges, ranges
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.problem import Problem
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats, Ints, maxima, sums

RADII = 2.0 ** np.append(np.arange(2, 10), np.arange(10, 31, 4))
"""The values of R that are tried."""

MOST_TERMS = 100_000
"""A larger problem is left as it is."""

DEEPEST_PRODUCT = 3
"""The levels of products of products that are written out."""


@dataclass(frozen=True, eq=False)
class Terms:
    """Term k is `monomials[k]`, in one free variable and its functions, times some `factors[:, k]`.

    It belongs to the group `groups[k]`, which has the terms of one side in one free variable.
    """

    groups: Ints
    monomials: mono.Monomials
    factors: Floats
    count: int

    def floors(self, lower: Floats, upper: Floats) -> Floats:
        """Bound each group from below over a box."""
        low = _times(self.factors, np.array(monomial_ranges(self.monomials, lower, upper)))[0]
        return sums(self.groups, outward(low, low)[0], self.count)


def bound_by_growth(problem: Problem, domains: Domains, cutoff: float) -> Domains | None:
    """Cut infinite ranges, keeping each feasible point up to the cutoff. None if there is none."""
    if len(problem.polynomials.owners) > MOST_TERMS:
        return domains
    ends = np.array([np.append(-np.inf, problem.lower), np.append(cutoff, problem.upper)])
    is_upper, sources = np.isfinite(ends).nonzero()
    sides = problem.polynomials.take(sources) - Polynomials.constants(ends[is_upper, sources])
    sides = _with_products(sides.scaled(2.0 * is_upper - 1), problem)
    leaders, growths = _growths(problem, domains)
    terms, owners, variables, rest = _separated(sides, leaders, domains)
    if not terms.count:
        return domains

    def reach(levels: Floats) -> Floats:
        """Find how far down and up each group can be at most its level."""
        far = np.array([_reach(terms, *growth, levels) for growth in growths])
        return np.minimum(far, np.array([-domains.lower, domains.upper])[:, variables])

    near, box = reach(-np.ones(terms.count)), np.array([-domains.lower, domains.upper])
    known = np.isfinite(near).all(axis=0)
    for end, own in zip(box, near, strict=True):
        end[variables[known]] = maxima(variables[known], own[known], problem.n, -np.inf)[
            variables[known]
        ]
    lower, upper, floors = -box[0], box[1], terms.floors(domains.lower, domains.upper)
    if problem.functions.tighten(lower, upper):
        floors = np.where(
            known, np.fmax(floors, np.minimum(terms.floors(lower, upper), -1)), floors
        )

    open_ = ~np.isfinite(floors)
    floors[open_] = 0.0
    slack = tolerances.PROPAGATION_SLACK * (sums(owners, np.abs(floors), len(sides)) + np.abs(rest))
    levels = (slack - rest - sums(owners, floors, len(sides)))[owners] + floors
    levels[sums(owners, open_, len(sides))[owners] > open_] = np.inf
    down, up = (-maxima(variables, -end, problem.n, -np.inf) for end in reach(levels))
    shrunk = (-down > domains.lower) | (up < domains.upper)
    return domains.within(-down, up) if shrunk.any() else domains


def _with_products(sides: Polynomials, problem: Problem) -> Polynomials:
    """Write out each variable that an exact row defines as a product, which hides its growth."""
    rows, n = problem.rows, problem.n
    pairs = (rows.lengths == 2) & problem.equalities & (problem.lower == 0) & (rows.degrees > 1)
    first = rows.starts[:-1][pairs & (rows.error_bounds.lengths == 0)]
    first = first[
        (rows.term_degrees[first] == 1)
        & (rows.coefficients[first] == -rows.coefficients[first + 1])
    ]
    monomials = mono.stack(mono.of_variables(np.arange(n)), rows.monomials[first + 1])
    chosen = np.arange(n)
    chosen[rows.monomials[first, -1]] = n + np.arange(len(first))
    images = Polynomials.of_monomials(monomials[chosen])
    for _ in range(DEEPEST_PRODUCT if len(first) else 0):
        sides = sides.substitute(images)
    return sides


def _growths(problem: Problem, domains: Domains) -> tuple[Ints, list[tuple[Floats, Floats]]]:
    """Find the free variable that each variable follows, or -1, and how it grows with that.

    For each direction come (c, a, b) with shape (3, variables + 1), and the factors' intervals with
    shape (2, variables + 1, radii). The last variable is the constant 1.
    """
    n, functions = problem.n, problem.functions
    (variables, slopes, offsets), free = functions.affine, np.append(~domains.bounded, False)
    leaders, growths = np.where(free, np.arange(n + 1), -1), list[tuple[Floats, Floats]]()
    errors = functions.arguments.error_bounds(np.ones(n))
    firm = errors <= tolerances.PROPAGATION_SLACK * np.abs(slopes)
    direct = free[variables] & ~np.isin(variables, functions.results) & firm
    for sign in (-1.0, 1.0):
        orders, factors = np.zeros((3, n + 1)), np.ones((2, n + 1, len(RADII)))
        orders[1, :n], factors[:, :n] = 1.0, sign
        for function, own in functions.groups.items():
            own = own[direct[own]]
            if len(own) and (found := _growth(function, sign * slopes[own], offsets[own])):
                w = functions.results[own]
                leaders[w] = variables[own]
                orders[:, w], factors[:, w] = np.broadcast_arrays(*found[0], w)[:3], found[1]
        growths.append((orders, factors))
    return leaders, growths


def _growth(
    function: Function, slopes: Floats, offsets: Floats
) -> tuple[tuple[Floats | float, float, float], Floats] | None:
    """Give (c, a, b) and the factor of f(slope·t + offset) = f(q·t), where q is an interval."""
    steady = slopes[:, None] + 0 * RADII
    q = np.array(outward(*np.sort([steady, steady + offsets[:, None] / RADII], axis=0)))
    if isinstance(function, Exponential):
        start = function.value(offsets[:, None] + 0 * RADII)
        return (function.rate * slopes, 0.0, 0.0), np.array(outward(start, start))
    if isinstance(function, Power | Reciprocal | Absolute):
        power = getattr(function, "exponent", 1.0 if function == Absolute() else -1.0)
        return (0.0, power, 0.0), np.array(function.image(q[0], q[1]))
    if function not in (Logarithm(), NegativeEntropy()):
        return None
    logs = np.log(q.clip(0.0)) / np.log(RADII)
    factors = np.array([1 + np.minimum(logs[0], 0.0), 1 + np.maximum(logs[1], 0.0)])
    return (
        ((0.0, 0.0, 1.0), factors)
        if function == Logarithm()
        else ((0.0, 1.0, 1.0), _times(factors, q))
    )


def _separated(
    sides: Polynomials, leaders: Ints, domains: Domains
) -> tuple[Terms, Ints, Ints, Floats]:
    """Group the terms. Also give each group's side and variable, and the least of the rest."""
    box, monomials, n = (domains.lower, domains.upper), sides.monomials, len(domains)
    heads = leaders[monomials]
    leader = heads.max(axis=1)
    single = (leader >= 0) & ((heads == leader[:, None]) | (heads < 0)).all(axis=1)
    values = np.array([sides.coefficients - sides.radii, sides.coefficients + sides.radii])
    factors = _times(
        values, np.array(monomial_ranges(np.where(heads < 0, monomials, mono.PAD), *box))
    )
    free = np.where(heads < 0, mono.PAD, monomials).astype(np.int32)
    endless = _times(values, np.array(monomial_ranges(monomials, *box)))[0] == -np.inf
    mixed = ~single & endless & (leader >= 0) & (heads == free).all(axis=1)

    # Young's inequality: a product of d factors is at most the mean of their d-th powers.
    terms, places = (mixed[:, None] & (free >= 0)).nonzero()
    degrees, x = mono.degrees(free)[terms], free[terms, places]
    powers = np.where(np.arange(free.shape[1]) < degrees[:, None], x[:, None], mono.PAD)
    most = np.abs(factors).max(axis=0)[terms] / degrees
    keys = np.append(sides.owners[single], sides.owners[terms]) * n + np.append(leader[single], x)
    keys, groups = np.unique(keys, return_inverse=True)
    together = np.sort(np.vstack([free[single], powers]), axis=1).astype(np.int32)
    found = Terms(groups, together, np.hstack([factors[:, single], [-most, most]]), len(keys))
    return found, keys // n, keys % n, ranges(sides.keep(~single & ~mixed), *box)[0]


def _reach(terms: Terms, orders: Floats, factors: Floats, levels: Floats) -> Floats:
    """Find the least radius beyond which each group stays above its level, in one direction."""
    count, groups = terms.count, np.append(terms.groups, np.arange(terms.count))
    product = terms.factors[:, :, None] + 0 * RADII
    for column in terms.monomials.T:
        product = _times(product, factors[:, column])
    least = np.vstack([product[0], -levels[:, None] + 0 * RADII])
    orders = np.hstack([orders[:, terms.monomials].sum(axis=2), np.zeros((3, count))])

    # Each term is measured against the fastest positive one of its group.
    ranked = np.lexsort((*orders[::-1], least[:, -1] > 0, groups))
    top = ranked[groups[ranked].searchsorted(np.arange(count), side="right") - 1]
    c, a, b = (orders - orders[:, top[groups]])[:, :, None]
    logs = np.log(RADII)
    falling = c * RADII + np.where(c < 0, np.maximum(a, 0.0), a) + np.maximum(b, 0.0) / logs <= 0
    ratios = np.where(falling & (c <= 0), np.exp(c * RADII + a * logs + b * np.log(logs)), np.inf)
    gains = np.where((c == 0) & (a == 0) & (b == 0), least.clip(0.0), 0.0)
    net = gains * (1 - tolerances.RELIABLE) + np.where(least >= 0, 0.0, least * ratios)
    wins = np.array([sums(groups, column, count) > 0 for column in net.T])
    return np.where(wins.any(axis=0), RADII[wins.argmax(axis=0)], np.inf)


def _times(left: Floats, right: Floats) -> Floats:
    """Multiply intervals whose ends are on the first axis. Zero times infinity is zero."""
    products = np.array([a * b for a in left for b in right])
    products[np.isnan(products)] = 0.0
    return np.array([products.min(axis=0), products.max(axis=0)])
