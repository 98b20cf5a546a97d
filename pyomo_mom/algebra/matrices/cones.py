"""Rows that bound a sum of squares, as matrix inequalities of half their degree.

By Schur's complement, Σ wₖ·pₖ² ≤ r with wₖ > 0 holds just where the arrow matrix

    [ r   pᵀ        ]
    [ p   diag(1/w) ]

is semidefinite. On moments that is the second-order cone Σ wₖ·L(pₖ)² ≤ L(r), which is Jensen's
inequality, and needs no moment of the pₖ².
"""

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.factored import with_data_errors
from pyomo_mom.algebra.matrices.inequalities import NO_MATRICES, Matrices
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats, maxima, offsets, spans

MOST_SQUARES = 20
"""A row with more gets no cone, since its arrow matrix would be a large and nearly empty block."""


def find_cones(
    rows: Polynomials, lower: Floats, upper: Floats, side_errors: Floats, images: Polynomials
) -> Matrices:
    """Form the arrow matrix of each side of a row whose terms of top degree are squares.

    The `rows` are in variables and brackets, and carry the errors of their data. `images` has the
    expansion of each of those. Rows of degree 2 or less need no cone.
    """
    weights = np.append(images.degrees, 0)
    curved = maxima(rows.owners, weights[rows.monomials].sum(axis=1), len(rows)) > 2
    above, below = curved & np.isfinite(upper), curved & np.isfinite(lower)
    if not (above | below).any():
        return NO_MATRICES
    room = Polynomials.stack(rows.take(above).scaled(-1.0), rows.take(below))
    sides = Polynomials.constants(np.append(upper[above], -lower[below]))
    errors = Polynomials.constants(np.append(side_errors[above], side_errors[below]))
    room = room + sides.with_errors(errors)

    degrees, squares = weights[room.monomials].sum(axis=1), _negative_squares(room)
    counts = np.bincount(room.owners[squares], minlength=len(room))
    others = maxima(room.owners, degrees * ~squares, len(room))
    lowered = (others + 1) // 2 < (maxima(room.owners, degrees, len(room)) + 1) // 2
    useful = lowered & (counts <= MOST_SQUARES)
    return _arrows(room.take(useful), images) if useful.any() else NO_MATRICES


def _negative_squares(room: Polynomials) -> Bools:
    """Mark the terms -w·m² whose weight w is surely positive."""
    counts, last = mono.powers(room.monomials)
    even = ~(last & (counts % 2 == 1)).any(axis=1) & last.any(axis=1)
    return even & (-room.coefficients > 2 * room.radii)


def _arrows(room: Polynomials, images: Polynomials) -> Matrices:
    """Write each polynomial r - Σ wₖ·mₖ² ≥ 0 as a matrix, and expand its entries."""
    squares = _negative_squares(room)
    roots, owners = room.monomials[squares], room.owners[squares]
    roots[mono.powers(roots)[0] % 2 == 1] = mono.PAD
    bases = with_data_errors(Polynomials.of_monomials(mono.multiply(roots)))
    weights = -(room.coefficients + room.radii)[squares]
    inverses = Polynomials.constants((1 + tolerances.ROUNDING) / weights)

    counts = np.bincount(owners, minlength=len(room))
    firsts, lines = offsets((counts + 1) * (counts + 2) // 2), 1 + spans(0, counts)[1]
    left = firsts[owners] + lines * (lines + 1) // 2
    entries = Polynomials.stack(room.keep(~squares), bases, inverses).substitute(images)
    places = np.concatenate([firsts[:-1], left, left + lines])
    return Matrices(counts + 1, entries.summed(places, int(firsts[-1])))
