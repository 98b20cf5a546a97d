"""Recognition of hypermetric inequalities among the cuts of a relaxation.

As a sum of products of bounds, a heptagonal inequality has 58 products of 7 factors, and a cut that
a node inherits has no provenance at all. So these cuts are read from their coefficients.
"""

import math

import numpy as np

from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats, sums
from pyomo_mom.certificates.builder.exact import rational, tuples
from pyomo_mom.certificates.verifier.document import HYPERMETRIC, Monomial, Square

LEAST_VARIABLES = 3
"""A cut on fewer variables is a product of bounds, and is written so if it has a provenance."""


def hypermetric_squares(
    cuts: Polynomials, weights: Floats, explained: Bools
) -> tuple[list[Square], Bools]:
    """Write the weighted cuts that are hypermetric as terms of an identity, and mark them.

    Those that are `explained` have a provenance.
    """
    counts, degrees = cuts.supports.lengths, cuts.term_degrees
    units = sums(cuts.owners, (degrees == 2) & (np.abs(cuts.coefficients) == 1), len(cuts))
    found = (cuts.degrees == 2) & (units == counts * (counts - 1) // 2) & (weights > 0)
    found &= (counts >= LEAST_VARIABLES) | ~explained
    monomials, values, squares = tuples(cuts.monomials), cuts.coefficients.tolist(), []
    for k in found.nonzero()[0].tolist():
        span = slice(cuts.starts[k], cuts.starts[k + 1])
        own = _squares(dict(zip(monomials[span], values[span], strict=True)), weights[k])
        found[k] = bool(own)
        squares += own
    return squares, found


def _squares(cut: dict[Monomial, float], weight: float) -> list[Square]:
    """Match a cut with b₀·Σ bᵢuᵢ + Σ bᵢbⱼuᵢuⱼ + a constant, for signs bᵢ.

    If a variable of the cut has been fixed inside its range, b₀ lies between two numbers that give
    an odd sum, and the cut is a mixture of theirs.
    """
    first, *others = sorted({i for monomial in cut for i in monomial})
    signs = {first: 1} | {j: int(cut.get((first, j), 0)) for j in others}
    constant = cut.get((first,), 0.0)
    if not all(signs.values()) or any(cut.get((i,), 0.0) != constant * signs[i] for i in others):
        return []
    if any(m[0] == m[1] or c != signs[m[0]] * signs[m[1]] for m, c in cut.items() if len(m) == 2):
        return []
    below = 2 * math.floor((constant + len(others)) / 2) - len(others)
    share = (constant - below) / 2
    least = (below**2 + len(others)) / 2 + 2 * share * (below + 1)
    if cut.get((), 0.0) < least - tolerances.RELIABLE:
        return []  # It rests on more than the cube.
    return [
        Square.of((HYPERMETRIC, b, tuple(signs.items())), rational(weight * part))
        for b, part in ((below, 1 - share), (below + 2, share))
        if part
    ]
