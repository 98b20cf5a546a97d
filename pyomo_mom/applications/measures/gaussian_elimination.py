"""Gaussian elimination on the rows of a moment problem.

With a mean of 10⁶ and a spread of 10³, the row for E x² is that for the mass to within 10⁻⁶, and a
solver would not see the difference. Subtracting the rows of lower degree leaves the variance.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats, Ints
from pyomo_mom.base.clock import checkpoint

MOST_WORK = 2e9
"""Past this many operations the rows are only normalized."""


@dataclass(frozen=True, eq=False)
class EliminatedRows:
    """The constraints lower ≤ L(polynomials) ≤ upper, up to noise, with no constant terms.

    Row i is the sum over j of `origins[i, j]` times the given row j.
    """

    polynomials: Polynomials
    lower: Floats
    upper: Floats
    noise: Floats
    origins: sparse.csr_array


def eliminate(
    rows: Polynomials, lower: Floats, upper: Floats, lost: Floats
) -> EliminatedRows | None:
    """Normalize the rows and drop the dependent ones. Return None for a contradiction.

    `lost` is the size of the terms that have cancelled in the making of each row.
    """
    sides = np.column_stack([lower, upper]) - rows.constant_terms[:, None]
    rows = rows.keep(rows.term_degrees > 0)
    sizes = np.nan_to_num(np.abs(sides), posinf=0.0).max(axis=1, initial=0.0)
    sizes = np.maximum(sizes, rows.largest) + lost
    firsts, columns = mono.classes(rows.monomials)
    origins = sparse.eye_array(len(rows), format="csr")
    if len(rows) ** 2 * (len(firsts) + len(rows)) <= MOST_WORK:
        table = np.zeros((len(rows), len(firsts)))
        table[rows.owners, columns] = rows.coefficients
        order = np.lexsort((rows.degrees, lower != upper))
        origins = sparse.csr_array(_subtract(table, sides, sizes, lost, order))
        owners, columns = table.nonzero()
        monomials = rows.monomials[firsts[columns]]
        rows = Polynomials.collect(owners, monomials, table[owners, columns], len(rows))
    margin, kept = tolerances.INFEASIBILITY_MARGIN * sizes, rows.lengths > 0
    missed = (sides[:, 0] > margin) | (sides[:, 1] < -margin)
    if (missed & ~kept).any() or (lower > upper).any():
        return None
    factors = 1 / rows.largest[kept]
    low, high = sides[kept].T * factors
    noise = tolerances.ROUNDING * sizes[kept] * factors
    origins = sparse.csr_array(origins[kept].multiply(factors[:, None]))
    return EliminatedRows(rows.take(kept).scaled(factors), low, high, noise, origins)


def _subtract(table: Floats, sides: Floats, sizes: Floats, lost: Floats, order: Ints) -> Floats:
    """Eliminate in place, and return each row as a combination of the original ones.

    `sizes` grows by what is subtracted, as the rounding error does.

    `terms` sums what went into each entry. An entry within their rounding is never a pivot: it is
    dropped, and charged to the row's size.
    """
    terms, origins = np.abs(table), np.eye(len(table))
    for step, row in enumerate(order):
        checkpoint()
        cancelled = np.abs(table[row]) <= tolerances.ELIMINATION_NOISE * terms[row]
        if np.abs(table[row]).max(initial=0.0) <= tolerances.ROUNDING * lost[row]:
            cancelled[:] = True
        sizes[row] += np.abs(table[row, cancelled]).sum() / tolerances.ROUNDING
        table[row, cancelled] = 0.0
        if sides[row, 0] != sides[row, 1] or not table[row].any():
            continue
        pivot, later = np.abs(table[row]).argmax(), order[step + 1 :]
        later = later[table[later, pivot] != 0]
        factors = table[later, pivot] / table[row, pivot]
        table[later] -= np.outer(factors, table[row])
        terms[later] += np.outer(np.abs(factors), terms[row])
        sides[later] -= factors[:, None] * sides[row]
        sizes[later] += np.abs(factors) * sizes[row]
        origins[later] -= np.outer(factors, origins[row])
    return origins
