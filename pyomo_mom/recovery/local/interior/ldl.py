"""Sparse LDLᵀ with pivots in a fixed order, row by row (Davis, "Algorithm 849").

It needs no search for pivots where the matrix is nearly quasi-definite (Vanderbei), and the signs
of D give the inertia. A small matrix takes microseconds, where a library's set-up takes far longer.
"""

import numpy as np

from pyomo_mom.base.arrays import Floats, Ints, Ragged, offsets
from pyomo_mom.base.jit import fast_kernel, kernel
from pyomo_mom.graphs.ordering import minimum_fill

MOST_ENTRIES, ENTRIES_PER_ROW = 3_000_000, 10
"""Of the factor. The count stops at the larger: a supernodal library is then far faster."""


class Ldl:
    """Factorizes symmetric matrices of one size, with entries at `rows` and `columns`.

    Those give one of each pair of mirrored entries. Repeated ones add up, and the diagonal has a
    further array. `operations` counts the multiplications of a factorization: ∞ if it is too large.
    """

    def __init__(self, size: int, rows: Ints, columns: Ints) -> None:
        edges = np.column_stack([rows, columns])[rows != columns]
        steps = minimum_fill(Ragged(2 * np.arange(len(edges) + 1), edges.ravel()), size)
        self._order = steps.argsort(kind="stable")
        rows, columns = self._order.argsort()[np.array([rows, columns])]
        by_row = Ragged.grouped(np.maximum(rows, columns), np.arange(len(rows)), size)
        self._matrix = by_row.starts, np.minimum(rows, columns)[by_row.items], by_row.items
        self.entries, self.operations = 0, np.inf
        tree = np.full((2, size), -1)
        most = max(MOST_ENTRIES, ENTRIES_PER_ROW * size)
        starts, below = _pattern(*self._matrix[:2], tree[0], tree[1], most)
        if len(below) < most:
            left = Ragged(starts, below)
            counts = np.bincount(below, minlength=size)
            self._pattern = (
                starts,
                below,
                offsets(counts),
                left.transposed(size).items.astype(np.uint32),
            )
            self.entries, self.operations = len(below), float(counts @ counts) / 2
            self._factor = np.empty(len(below)), np.empty(size), np.zeros(size)

    def factorize(self, values: Floats, diagonal: Floats) -> int:
        """Return the number of negative eigenvalues, or -1 if a pivot is zero or undefined."""
        self._numbers = values, diagonal
        return _factorize(*self._matrix, *self._pattern, self._order, *self._numbers, *self._factor)

    def solve(self, right: Floats) -> Floats:
        """Solve with the last matrix, and refine once, which makes up for small pivots."""
        return _solve(
            *self._matrix, *self._pattern[2:], self._order, *self._numbers, *self._factor[:2], right
        )


@kernel
def _pattern(
    starts: Ints, columns: Ints, parents: Ints, marks: Ints, most: int
) -> tuple[Ints, Ints]:
    """List the columns of each row of L, children first, by walks up the elimination tree."""
    size = len(parents)
    ends, below = np.zeros(size + 1, np.int64), np.empty(min(most + size, size * size), np.int64)
    stack = np.empty(size, np.int64)
    for k in range(size):
        marks[k], top = k, size
        for a in range(starts[k], starts[k + 1]):
            i, length = columns[a], 0
            while marks[i] != k:
                if parents[i] < 0:
                    parents[i] = k
                stack[length], marks[i] = i, k
                i, length = parents[i], length + 1
            for b in range(length):
                stack[top - 1 - b] = stack[length - 1 - b]
            top -= length
        ends[k + 1] = ends[k] + size - top
        for b in range(top, size):
            below[ends[k] + b - top] = stack[b]
        if ends[k + 1] >= most:
            return ends, below[:most]
    return ends, below[: ends[size]]


@fast_kernel
def _factorize(
    starts: Ints,
    columns: Ints,
    sources: Ints,
    row_starts: Ints,
    row_columns: Ints,
    column_starts: Ints,
    column_rows: Ints,
    order: Ints,
    values: Floats,
    diagonal: Floats,
    factor: Floats,
    pivots: Floats,
    row: Floats,
) -> int:
    """Find each row of L by a sparse triangular solve with the rows above it."""
    ends, negative = column_starts.copy(), 0
    for k in range(len(order)):
        for a in range(starts[k], starts[k + 1]):
            row[columns[a]] += values[sources[a]]
        pivot, row[k] = row[k] + diagonal[order[k]], 0.0
        for a in range(row_starts[k], row_starts[k + 1]):
            j = row_columns[a]
            value, row[j] = row[j], 0.0
            if value != 0.0:
                for b in range(np.uint64(column_starts[j]), np.uint64(ends[j])):
                    row[column_rows[b]] -= factor[b] * value
            factor[ends[j]] = value * pivots[j]
            pivot -= factor[ends[j]] * value
            ends[j] += 1
        if not 0 < abs(pivot) < np.inf:
            return -1
        pivots[k] = 1 / pivot
        negative += pivot < 0
    return negative


@fast_kernel
def _solve(
    starts: Ints,
    columns: Ints,
    sources: Ints,
    column_starts: Ints,
    column_rows: Ints,
    order: Ints,
    values: Floats,
    diagonal: Floats,
    factor: Floats,
    pivots: Floats,
    right: Floats,
) -> Floats:
    """Substitute forward and back: for the right side, and then for the residual."""
    size = len(order)
    x, rest = np.zeros(size), np.zeros(size)
    for turn in range(2):
        for k in range(size):
            rest[k] = right[order[k]] - diagonal[order[k]] * x[order[k]]
        for k in range(size * turn):
            for a in range(starts[k], starts[k + 1]):
                rest[k] -= values[sources[a]] * x[order[columns[a]]]
                if columns[a] != k:
                    rest[columns[a]] -= values[sources[a]] * x[order[k]]
        for k in range(size):
            value = rest[k]
            for b in range(np.uint64(column_starts[k]), np.uint64(column_starts[k + 1])):
                rest[column_rows[b]] -= factor[b] * value
        for k in range(size - 1, -1, -1):
            value = rest[k] * pivots[k]
            for b in range(np.uint64(column_starts[k]), np.uint64(column_starts[k + 1])):
                value -= factor[b] * rest[column_rows[b]]
            rest[k] = value
            x[order[k]] += value
    return x
