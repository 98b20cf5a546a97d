"""Symmetric matrices of polynomials that are positive semidefinite."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.base.arrays import Bools, Floats, Ints, Ragged, maxima, offsets, spans, sums


@dataclass(frozen=True, eq=False)
class Matrices:
    """Matrix k has `sizes[k]` rows. `entries` has the lower triangles, row by row.

    The rows of all the matrices are numbered in turn, and called *lines*.
    """

    sizes: Ints
    entries: Polynomials

    @staticmethod
    def stack(*parts: Matrices) -> Matrices:
        sizes = np.concatenate([part.sizes for part in parts])
        return Matrices(sizes, Polynomials.stack(*(part.entries for part in parts)))

    def __len__(self) -> int:
        return len(self.sizes)

    @cached_property
    def lines(self) -> tuple[Ints, Ints]:
        """The matrix of each line, and its place in that."""
        return spans(0, self.sizes)

    @cached_property
    def ends(self) -> tuple[Ints, Ints]:
        """The two lines of each entry: its row and its column."""
        places = self.lines[1]
        return spans(np.arange(len(places)) - places, places + 1)

    @cached_property
    def owners(self) -> Ints:
        """The matrix of each entry."""
        return self.lines[0][self.ends[0]]

    @cached_property
    def supports(self) -> Ragged:
        """The variables of each matrix."""
        own = self.entries.supports
        return Ragged.sets(self.owners[own.owners], own.items, len(self))

    @cached_property
    def degrees(self) -> Ints:
        return maxima(self.owners, self.entries.degrees, len(self))

    def locate(self, first: Ints, second: Ints) -> Ints:
        """Number the entries at pairs of lines, each pair from one matrix."""
        places = self.lines[1]
        return offsets(places + 1)[np.maximum(first, second)] + places[np.minimum(first, second)]

    def take(self, which: Bools) -> Matrices:
        """Select matrices by a mask."""
        return Matrices(self.sizes[which], self.entries.take(which[self.owners]))

    def substitute(self, images: Polynomials) -> Matrices:
        """Replace each variable i by the polynomial `images[i]`."""
        return replace(self, entries=self.entries.substitute(images)) if len(self) else self

    def normalized(self, noise: Floats) -> Matrices:
        """Scale by a diagonal congruence, to coefficients of at most 1.

        Each entry may be off by its `noise`. By Gershgorin's theorem the matrices stay
        semidefinite if each line's total noise is added to its diagonal entry.
        """
        (rows, columns), (matrix, _), entries = self.ends, self.lines, self.entries
        sizes = np.maximum(entries.largest, np.abs(entries.constant_terms))
        diagonal, largest = sizes[rows == columns], maxima(self.owners, sizes, len(self))
        roots = np.sqrt(np.where(diagonal > 0, diagonal, np.where(largest > 0, largest, 1)[matrix]))
        factors = 1 / (roots[rows] * roots[columns])
        factors /= maxima(self.owners, sizes * factors, len(self), 1.0)[self.owners]
        noise, shift = noise * factors, np.zeros(len(entries))
        shift[rows == columns] = sums(rows, noise, len(matrix)) + sums(
            columns, noise * (rows != columns), len(matrix)
        )
        return replace(self, entries=entries.scaled(factors) + Polynomials.constants(shift))

    def least_forms(self, point: Floats) -> Polynomials:
        """Form vᵀ·M·v ≥ 0 for each matrix M, with the least eigenvector v of M at a point."""
        values = np.nan_to_num(self.entries(point), posinf=0.0, neginf=0.0)
        vectors = np.concatenate([np.linalg.eigh(m)[1][:, 0] for m in unpacked(self.sizes, values)])
        rows, columns = self.ends
        weights = vectors[rows] * vectors[columns] * (1 + (rows != columns))
        kept = weights != 0
        return self.entries.take(kept).scaled(weights[kept]).summed(self.owners[kept], len(self))


NO_MATRICES = Matrices(np.zeros(0, np.int64), Polynomials.constants(np.zeros(0)))


def unpacked(sizes: Ints, triangles: Floats) -> list[Floats]:
    """Turn lower triangles, row by row, into symmetric arrays."""
    matrices = []
    for size, start in zip(sizes, offsets(sizes * (sizes + 1) // 2), strict=False):
        matrix, (rows, columns) = np.empty((size, size)), np.tril_indices(size)
        matrix[rows, columns] = matrix[columns, rows] = triangles[start : start + len(rows)]
        matrices.append(matrix)
    return matrices
