"""Valid inequalities by the reformulation-linearization technique (RLT), and integrality cuts.

A product of nonnegative factors is nonnegative, which a relaxation of low order does not see by
itself. Each family is returned as scalar blocks L(g) ≥ 0 with their provenance.
"""

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.base.arrays import Floats, Ints, Ragged, distinct, spans
from pyomo_mom.presolve.scaling import ScaledProblem
from pyomo_mom.relaxation.factors import MOST_GAPS, Factor
from pyomo_mom.sparsity.cliques import Cliques
from pyomo_mom.sparsity.layout import Blocks

ENVELOPE_DEGREE = 4
"""A term of degree d has up to 2ᵈ products of bounds."""

MOST_PAIRS = 1500
"""A clique whose rows have more pairs than this gets none of their products."""


def bound_factors(scaled: ScaledProblem) -> tuple[Polynomials, Ints]:
    """Write the bounds as polynomials, and mark those that are finite.

    Polynomials 2i and 2i + 1 are uᵢ - lower and upper - uᵢ, divided by max(1, |bound|).
    """
    ends = np.column_stack([-scaled.lower, scaled.upper]).ravel()
    finite = np.isfinite(ends)
    ends = np.where(finite, ends, 1.0)
    sizes = np.maximum(np.abs(ends), 1.0)
    slopes = np.where(np.arange(len(ends)) % 2, -1.0, 1.0) / sizes
    return Polynomials.affine(ends / sizes, slopes, np.arange(len(ends)) // 2), finite


def between(variables: Ints, a: Floats, b: Floats) -> Polynomials:
    """Form (u - a)(b - u), with each factor normalized as in `bound_factors`."""
    sizes = np.maximum(np.abs(a), 1.0) * np.maximum(np.abs(b), 1.0)
    values = (np.column_stack([-a * b, a + b, -np.ones(len(a))]) / sizes[:, None]).ravel()
    monomials = np.full((len(a), 3, 2), mono.PAD, np.int32)
    monomials[:, 1:, 1] = monomials[:, 2:, 0] = variables[:, None]
    kept = values.nonzero()[0]
    return Polynomials(kept // 3, monomials.reshape(-1, 2)[kept], values[kept], len(a))


def bounds(scaled: ScaledProblem, wanted: Ints) -> Blocks:
    """Make L(g) ≥ 0 for the finite bounds in a mask over `bound_factors`."""
    factors, finite = bound_factors(scaled)
    which = (finite & wanted).nonzero()[0]
    return Blocks.scalars(factors.take(which), Factor.BOUND.products(which[:, None]))


def inequalities(scaled: ScaledProblem) -> Blocks:
    """Make L(g) ≥ 0 for the problem's own inequalities."""
    each = np.arange(len(scaled.inequalities))
    return Blocks.scalars(scaled.inequalities, Factor.INEQUALITY.products(each[:, None]))


def envelopes(scaled: ScaledProblem, degree: int = ENVELOPE_DEGREE) -> Blocks:
    """Multiply the bounds of the variables of each mixed term. For x·y this gives McCormick's."""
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
    products = Polynomials.of_monomials(chosen).substitute(factors)
    return Blocks.scalars(products, Factor.BOUND.products(chosen))


def gaps(scaled: ScaledProblem, variables: Ints) -> Blocks:
    """Make the integrality cuts (u - a)(u - b) ≥ 0, for adjacent values a and b of a variable."""
    domains, frame = scaled.domains, scaled.frame
    sizes = domains.sizes[variables]
    variables = variables[(sizes > 2) & (sizes <= MOST_GAPS + 1)]
    values = domains.values(variables)
    owners = variables[values.owners]
    u = (values.items - frame.centre[owners]) / frame.radius[owners]
    inner = (owners[1:] == owners[:-1]).nonzero()[0]
    cuts = between(owners[inner], u[inner], u[inner + 1]).scaled(-1.0)
    indices = MOST_GAPS * owners[inner] + inner - values.starts[values.owners[inner]]
    leading = cuts.coefficients[cuts.starts[1:] - 1]
    return Blocks.scalars(cuts, Factor.GAP.products(indices[:, None]).scaled(leading))


def row_products(scaled: ScaledProblem, cliques: Cliques, orders: Ints) -> Blocks:
    """Multiply each two inequalities or bounds that share a clique, within its degree.

    For linear rows these are Sherali and Adams's products, and for others Schmüdgen's.
    """
    single = Blocks.stack(bounds(scaled, scaled.used.repeat(2)), inequalities(scaled))
    assert single.provenance is not None
    factors, symbols = single.multipliers, single.provenance.monomials
    which, homes = cliques.containing(factors.supports)
    low = factors.degrees[which] < 2 * orders[homes]
    inside = Ragged.grouped(homes[low], which[low], len(cliques))
    crowded = inside.lengths * (inside.lengths - 1) // 2 > MOST_PAIRS
    earlier = np.arange(len(inside.items)) - inside.starts[inside.owners]
    earlier[crowded[inside.owners]] = 0
    right, left = spans(inside.starts[inside.owners], earlier)
    homes, left, right = inside.owners[right], inside.items[left], inside.items[right]
    fits = factors.degrees[left] + factors.degrees[right] <= 2 * orders[homes]
    # The two bounds of one variable are multiplied in `putinar` already.
    supports, first_row = factors.supports, len(factors) - len(scaled.inequalities)
    first = supports.items[np.minimum(supports.starts[:-1], len(supports.items) - 1)]
    fits &= (right >= first_row) | (first[left] != first[right])
    left, right = np.divmod(distinct(left[fits] * len(factors) + right[fits]), max(len(factors), 1))
    products = scaled.grid.reduce(factors.take(left) * factors.take(right))
    pairs = Polynomials.of_monomials(mono.multiply(symbols[left], symbols[right]))
    return Blocks.scalars(products, pairs).take(products.degrees > 0)
