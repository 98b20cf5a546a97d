"""Rows that the problem implies, and that a relaxation of low order does not see by itself."""

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.base.arrays import Floats, Ints, Ragged, distinct, spans
from pyomo_mom.presolve.scaling import ScaledProblem
from pyomo_mom.sparsity.cliques import Cliques

ENVELOPE_DEGREE = 4
"""A term of degree d has up to 2ᵈ products of bounds."""

MOST_GAPS = 24
"""How many of the gaps between a discrete variable's values get a row."""

MOST_PAIRS = 1500
"""A clique whose rows have more pairs than this gets none of their products."""


def bound_factors(scaled: ScaledProblem) -> tuple[Polynomials, Ints]:
    """Polynomials 2i and 2i + 1 are u - lower and upper - u, normalized. Also which are finite."""
    ends = np.column_stack([-scaled.lower, scaled.upper]).ravel()
    finite = np.isfinite(ends)
    ends = np.where(finite, ends, 1.0)
    sizes = np.maximum(np.abs(ends), 1.0)
    slopes = np.where(np.arange(len(ends)) % 2, -1.0, 1.0) / sizes
    return Polynomials.affine(ends / sizes, slopes, np.arange(len(ends)) // 2), finite


def between(variables: Ints, a: Floats, b: Floats) -> Polynomials:
    """(u - a)(b - u), normalized."""
    sizes = np.maximum(np.abs(a), 1.0) * np.maximum(np.abs(b), 1.0)
    values = (np.column_stack([-a * b, a + b, -np.ones(len(a))]) / sizes[:, None]).ravel()
    monomials = np.full((len(a), 3, 2), mono.PAD, np.int32)
    monomials[:, 1:, 1] = monomials[:, 2:, 0] = variables[:, None]
    kept = values.nonzero()[0]
    return Polynomials(kept // 3, monomials.reshape(-1, 2)[kept], values[kept], len(a))


def envelopes(scaled: ScaledProblem, degree: int = ENVELOPE_DEGREE) -> Polynomials:
    """For each term in several variables, the products of their bounds. For x·y, McCormick's."""
    terms = scaled.terms
    terms = terms[(mono.degrees(terms) <= degree) & (mono.supports(terms).lengths > 1)]
    terms = mono.trimmed(terms)
    factors, finite = bound_factors(scaled)
    which, sides = spans(0, 1 << mono.degrees(terms))
    bits = (sides[:, None] >> np.arange(terms.shape[1])[::-1]) & 1
    chosen = mono.multiply(np.where(terms[which] < 0, mono.PAD, 2 * terms[which] + bits))
    chosen = chosen[np.append(finite, True)[chosen].all(axis=1)].astype(np.int32)
    if chosen.shape[1] > 2:
        chosen = chosen[mono.classes(chosen)[0]]
    return Polynomials.of_monomials(chosen).substitute(factors)


def gaps(scaled: ScaledProblem, variables: Ints) -> Polynomials:
    """(u - a)(u - b) ≥ 0, for neighbouring values a and b of discrete variables."""
    domains, frame = scaled.domains, scaled.frame
    sizes = domains.sizes[variables]
    variables = variables[(sizes > 2) & (sizes <= MOST_GAPS + 1)]
    values = domains.values(variables)
    owners = variables[values.owners]
    u = (values.items - frame.centre[owners]) / frame.radius[owners]
    inner = (owners[1:] == owners[:-1]).nonzero()[0]
    return between(owners[inner], u[inner], u[inner + 1]).scaled(-1.0)


def row_products(scaled: ScaledProblem, cliques: Cliques, orders: Ints) -> Polynomials:
    """Products of two rows or bounds that share a clique, within its degree.

    For linear rows these are Sherali and Adams's, and for others Schmüdgen's.
    """
    factors, finite = bound_factors(scaled)
    factors = Polynomials.stack(factors.take(finite & scaled.used.repeat(2)), scaled.inequalities)
    which, homes = cliques.containing(factors.supports)
    low = factors.degrees[which] < 2 * orders[homes]
    inside = Ragged.grouped(homes[low], which[low], len(cliques))
    crowded = inside.lengths * (inside.lengths - 1) // 2 > MOST_PAIRS
    earlier = (np.arange(len(inside.items)) - inside.starts[inside.owners]) * ~crowded[
        inside.owners
    ]
    right, left = spans(inside.starts[inside.owners], earlier)
    homes, left, right = inside.owners[right], inside.items[left], inside.items[right]
    fits = factors.degrees[left] + factors.degrees[right] <= 2 * orders[homes]
    bounds = len(factors) - len(scaled.inequalities)
    first = factors.supports.items[
        np.minimum(factors.supports.starts[:-1], len(factors.supports.items) - 1)
    ]
    fits &= (right >= bounds) | (first[left] != first[right])
    left, right = np.divmod(distinct(left[fits] * len(factors) + right[fits]), max(len(factors), 1))
    products = scaled.grid.reduce(factors.take(left) * factors.take(right))
    return products.take(products.degrees > 0)
