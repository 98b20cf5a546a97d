"""M ⪰ 0 as the ordinary rows M - L·Lᵀ = 0, in the entries of a Cholesky factor L.

The rows say all that the inequality does, so a step that knows nothing of matrices is still right.
Two steps know more. A point's factor is computed from its matrix, so that it misses the rows by
the least eigenvalue. And a moment relaxation has a block for the matrix in place of the rows.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_mom.algebra.factored import Factored
from pyomo_mom.algebra.matrices.inequalities import Matrices, unpacked
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.base.arrays import Floats, Ints, offsets


@dataclass(frozen=True, eq=False)
class CholeskyFactors:
    """The statement's row `rows[k]` is entry `places[k]` of M - L·Lᵀ, and `variables[k]` that of L.

    The places count through the lower triangles of matrices of the given `sizes`, row by row. At
    any other place both M and L are zero.
    """

    sizes: Ints
    places: Ints
    rows: Ints
    variables: Ints

    @cached_property
    def starts(self) -> Ints:
        """The first place of each matrix, and then the number of places."""
        return offsets(self.sizes * (self.sizes + 1) // 2)

    @property
    def first_rows(self) -> Ints:
        """The first row of each matrix."""
        return self.rows[self.places.searchsorted(self.starts[:-1])]

    @property
    def newton_operations(self) -> float:
        """Estimate the operations of one Newton step on the rows, as if each factor were banded."""
        counts = np.diff(self.places.searchsorted(self.starts))
        return float((counts * (counts / self.sizes) ** 4).sum())

    def matrices(self, rows: Polynomials, lower: Floats, upper: Floats) -> Matrices:
        """Recover the matrices from all the rows. Sides that differ become the entries' errors."""
        own, lower, upper = rows.take(self.rows), lower[self.rows], upper[self.rows]
        in_factor = np.isin(own.monomials, self.variables).sum(axis=1) > 0
        assert np.bincount(own.owners, in_factor, len(own)).all(), "the rows were renumbered"
        entries = own.keep(~in_factor)
        entries = entries.with_errors(Polynomials.constants(np.maximum(-lower, upper)))
        return Matrices(self.sizes, entries.summed(self.places, int(self.starts[-1])))

    def values(self, polynomials: Factored, point: Floats) -> Floats:
        """Evaluate the lower triangles of the matrices at a point."""
        point = point.copy()
        point[self.variables] = 0.0
        return self.spread(polynomials.outer(polynomials.values(point))[1 + self.rows])

    def spread(self, values: Floats) -> Floats:
        """Put a value for each row at its place, with zeros elsewhere."""
        triangles = np.zeros(self.starts[-1])
        triangles[self.places] = values
        return triangles

    def imposed(self, polynomials: Factored, point: Floats) -> Floats:
        """Factor each matrix at a point, unless the point's own factor fits it better."""
        matrices = unpacked(self.sizes, self.values(polynomials, point))
        given = unpacked(self.sizes, self.spread(point[self.variables]))
        factors = [_factor(m, np.tril(own)) for m, own in zip(matrices, given, strict=True)]
        triangles = np.concatenate([factor[np.tril_indices(len(factor))] for factor in factors])
        point = point.copy()
        point[self.variables] = triangles[self.places]
        return point


def _factor(matrix: Floats, given: Floats) -> Floats:
    """Factor a matrix, with its diagonal raised by what its least eigenvalue lacks.

    That is done on a scale where no diagonal entry is above 1, so large ones hide no small one.
    """
    if not np.isfinite(matrix).all():
        return given
    roots = np.sqrt(np.maximum(np.abs(matrix.diagonal()), 1.0))
    scales = np.outer(roots, roots)
    unit = matrix / scales
    values = np.linalg.eigvalsh(unit)
    rounding = np.finfo(float).eps * max(np.abs(values).max(), np.finfo(float).eps)
    for margin in rounding * np.array([0.0, 1.0, 4.0 * len(matrix) ** 2]):
        shift = max(margin - values[0], margin)
        try:
            factor = np.linalg.cholesky(unit + shift * np.eye(len(matrix))) * roots[:, None]
        except np.linalg.LinAlgError:
            continue
        return given if np.abs((matrix - given @ given.T) / scales).max() <= shift else factor
    return given
