"""Finds the convex sides of a problem's rows and functions, by the rules of composition."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.convexity.hessians import are_squared_norms, convexity
from pyomo_mom.algebra.convexity.monotonicity import implied_rows, needed_sides
from pyomo_mom.algebra.convexity.sides import Sides
from pyomo_mom.algebra.convexity.signomials import Signomials, as_monomials
from pyomo_mom.algebra.domains import Domains
from pyomo_mom.algebra.functions.power import Root
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.algebra.problem import Problem
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats, maxima, sums

SQUARE_ROOT = Root(0.5)


@dataclass(frozen=True, eq=False)
class ConvexPart:
    """The convex `sides` of a problem, linear ones too. They are a relaxation of it on the box.

    If the objective is convex, it is side 0. `complete` says that it is, and that every other side
    is there or could be dropped by monotonicity: the problem is convex but for its discrete
    variables. That overlooks the bounds of defined variables, so it may steer, but proves nothing.
    """

    sides: Sides
    has_objective: bool
    complete: bool


def convex_part(problem: Problem, domains: Domains | None = None) -> ConvexPart:
    """Recognize what is convex on the box of the domains, which by default are the problem's."""
    domains = problem.domains if domains is None else domains
    lower, upper = domains.lower, domains.upper
    with np.errstate(all="ignore"):
        monomials = as_monomials(problem.functions, lower, upper)
        sides = _with_monomials(all_sides(problem, domains), monomials, problem, lower)
        convex, deficits = convexity(sides.outer, lower, upper)
        convex &= sides.weights == 0
        sides = replace(sides, deficits=_padded(deficits))
        sides, composed = _by_composition(sides, lower, upper)
        implied = np.isin(sides.sources - 1, implied_rows(problem))
        sides, cones = _as_cones(sides, ~convex & ~implied & (sides.weights == 0), lower)
        convex |= composed | cones
        complete = bool(convex[needed_sides(sides, convex, ~implied, problem, domains)].all())
    return ConvexPart(sides.take(convex), bool(convex[0]), complete)


def all_sides(problem: Problem, domains: Domains) -> Sides:
    """List the objective, each finite side of each row, and both sides of each w = f(u)."""
    functions, n, m = problem.functions, problem.n, len(problem.rows)
    ends = np.zeros((2, 1 + m + len(functions)))
    ends[0, 0], ends[:, 1 : 1 + m] = np.inf, (problem.lower, problem.upper)
    sources, is_upper = np.isfinite(ends.T).nonzero()
    signs, count = 2.0 * is_upper - 1, len(sources)
    results = Polynomials.of_monomials(mono.of_variables(functions.results))
    bodies = Polynomials.stack(problem.polynomials, results).take(sources)
    outer = Signomials.of(bodies, domains.reach) + Signomials.constants(-ends[is_upper, sources], n)

    own = np.flatnonzero(sources > m)
    which = sources[own] - 1 - m
    inner = Signomials.of(functions.arguments.take(which), domains.reach).placed(own, count)
    kinds, weights, ranges = np.full(count, None), np.zeros(count), np.zeros((count, 2))
    kinds[own], weights[own] = [functions.functions[k] for k in which.tolist()], -signs[own]
    ranges[own] = _argument_ranges(problem, domains)[which]
    none = np.zeros(count, bool), sparse.csr_array((count, n + 1))
    return Sides(outer.scaled(signs), inner, kinds, weights, ranges, *none, sources, signs)


def _argument_ranges(problem: Problem, domains: Domains) -> Floats:
    """Enclose each function's argument, by the box and by the bounds of its result."""
    functions = problem.functions
    least, most = functions.argument_ranges(domains.lower, domains.upper)
    least, most = np.fmax(least, functions.domains[0]), np.fmin(most, functions.domains[1])
    low, high = domains.lower[functions.results], domains.upper[functions.results]
    for function, own in functions.groups.items():
        a, b = function.preimage(low[own], high[own], least[own], most[own])
        least[own], most[own] = np.fmax(least[own], a), np.fmin(most[own], b)
    return np.column_stack([least, most])


def _with_monomials(sides: Sides, monomials: Signomials, problem: Problem, lower: Floats) -> Sides:
    """Write lifted powers and quotients out, in each term that then is a convex monomial."""
    lifted = (monomials.exponents != sparse.eye_array(problem.n)).sum(axis=1) > 0
    if not lifted.any():
        return sides
    written = sides.outer.substitute(monomials)
    better = written.curvatures(lower)[0] & ~sides.outer.is_of_degree(1)
    outer = sides.outer.keep(~better) + written.keep(better)

    # So is w = f(u) itself where u is nonlinear, since composition would miss 1/x³.
    curved = maxima(sides.inner.owners, ~sides.inner.is_of_degree(1), len(sides))
    own = curved.nonzero()[0]
    results = problem.functions.results[sides.sources[own] - 1 - len(problem.rows)]
    terms = replace(monomials.keep(results), owners=own, count=len(sides)).scaled(sides.weights)
    terms = terms.keep(lifted[results] & terms.curvatures(lower)[0])
    stays = ~np.isin(np.arange(len(sides)), terms.owners)
    inner = sides.inner.keep(stays[sides.inner.owners])
    weights = sides.weights * stays
    return replace(sides, outer=outer + terms, inner=inner, weights=weights)


def _by_composition(sides: Sides, lower: Floats, upper: Floats) -> tuple[Sides, Bools]:
    """Mark each convex weight·φ(p): a norm, or p is affine or bends as weight·φ rises."""
    convex, roots = np.zeros((2, len(sides)), bool)
    for function, own in sides.groups.items():
        if not function.whole:
            low, high = function.derivative_range(sides.ranges[own, 0], sides.ranges[own, 1], 2)
            convex[own] = np.where(sides.weights[own] > 0, low >= 0, high <= 0)
            roots[own] = (function == SQUARE_ROOT) & (sides.weights[own] > 0)
    curved = maxima(sides.inner.owners, ~sides.inner.is_of_degree(1), len(sides))
    if not curved.any():
        return sides, convex
    slopes = np.array([sides.derivatives(end, 1) for end in sides.ranges.T])
    rising, falling = convex & (slopes >= 0).all(axis=0), convex & (slopes <= 0).all(axis=0)
    inner = sides.inner.keep((rising | falling)[sides.inner.owners])
    bent, deficits = convexity(inner.scaled(np.where(rising, 1.0, -1.0)), lower, upper)
    norms, gaps = are_squared_norms(sides.inner.keep((roots & curved)[sides.inner.owners]))
    norms &= roots & curved
    ranges = np.where(norms[:, None], [0.0, np.inf], sides.ranges)
    deficits = sparse.csr_array(sides.deficits + _padded(deficits) + gaps)
    sides = replace(sides, ranges=ranges, norms=norms, deficits=deficits)
    return sides, (convex & ~curved) | ((rising | falling) & bent) | norms


def _as_cones(sides: Sides, due: Bools, lower: Floats) -> tuple[Sides, Bools]:
    """Take the root of both sides of p ≤ c·m, for a nonnegative monomial m of degree d ≥ 2.

    Either p is a sum of squares and d = 2, a second-order cone, or p is a positive constant.
    """
    terms, count = sides.outer, len(sides)
    variables, owners = terms.table[0], terms.owners
    keys = owners[:, None] * (terms.n + 1) + variables + 1
    square = (terms.table[1][:, 0] == 2) & (terms.degrees == 2) & (terms.coefficients > 0)
    fits = np.append(lower >= 0, True)[variables] & ~np.isin(keys, keys[square, 0])
    right = fits.all(axis=1) & terms.is_polynomial & (terms.degrees >= 2)
    right &= terms.radii < -tolerances.RELIABLE * terms.coefficients
    due = due & (sums(owners, right, count) == 1) & (sides.sources > 0)
    if not due.any():
        return sides, due
    degrees, left = sums(owners, right * terms.degrees, count), terms.keep(~right & due[owners])
    constant = ~maxima(left.owners, ~left.is_of_degree(0), count)
    level = sums(left.owners, left.coefficients - left.radii, count)
    norms, gaps = are_squared_norms(left)
    norms &= due & (degrees == 2) & ~constant
    constant &= due & (level > 0)
    cones = norms | constant

    means = terms.keep(right & cones[owners])
    powers = 1 / means.degrees
    values = (means.radii - means.coefficients) ** powers
    exponents = sparse.csr_array(
        sparse.diags_array(powers, shape=(len(powers),) * 2) @ means.exponents
    )
    means = Signomials(means.owners, exponents, -values, np.zeros(len(values)), count)
    levels = Signomials.constants(np.where(constant, level ** (1 / degrees), 0.0), terms.n)
    return replace(
        sides,
        outer=terms.keep(~cones[owners]) + means + levels,
        inner=sides.inner + left.keep(norms[left.owners]),
        functions=np.where(norms, np.full(count, SQUARE_ROOT), sides.functions),
        weights=sides.weights + norms,
        ranges=np.where(norms[:, None], [0.0, np.inf], sides.ranges),
        norms=sides.norms | norms,
        deficits=sparse.csr_array(sides.deficits + sparse.diags_array(1.0 * norms) @ gaps),
    ), cones


def _padded(deficits: sparse.csr_array) -> sparse.csr_array:
    """Add the column of the constant."""
    return sparse.hstack([deficits, sparse.csr_array((deficits.shape[0], 1))], format="csr")
