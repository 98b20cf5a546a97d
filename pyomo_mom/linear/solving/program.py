"""A linear or mixed-integer program, and the bound that any multipliers of its rows prove."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Bools, Floats, Ints

Entries = Sequence[tuple[Ints, Ints, Any]]
"""Parts of a matrix, each as rows, columns and values. The values may be one number."""


@dataclass(frozen=True, eq=False)
class Rows:
    """`lower - noise ≤ matrix·x ≤ upper + noise`. Only safe bounds heed the noise."""

    matrix: sparse.csr_array
    lower: Floats
    upper: Floats
    noise: Floats

    @staticmethod
    def of(
        entries: Entries,
        lower: Floats,
        upper: Floats | float = math.inf,
    ) -> Rows:
        """Add up entries given as (rows, columns, values). A column of -1 is no entry.

        A row with a coefficient that is not finite becomes free, which relaxes it.
        """
        rows, columns, values = (
            np.concatenate(part)
            for part in zip(*(np.broadcast_arrays(*entry) for entry in entries), strict=True)
        )
        present = (columns >= 0) & (values != 0)
        void = np.isnan(lower) | (lower == math.inf)
        void[rows[present & ~np.isfinite(values)]] = True
        kept = present & ~void[rows]
        shape = len(lower), int(columns.max(initial=0)) + 1
        matrix = sparse.csr_array((values[kept].astype(float), (rows[kept], columns[kept])), shape)
        sides = np.where(void, -math.inf, lower), np.where(void, math.inf, upper)
        return Rows(matrix, *sides, np.zeros(len(lower)))

    @staticmethod
    def stack(*parts: Rows) -> Rows:
        """Join rows, and leave out the free ones."""
        width = max(part.matrix.shape[1] for part in parts)
        rows = Rows(
            sparse.vstack([part.widened(width) for part in parts], format="csr"),
            np.concatenate([part.lower for part in parts]),
            np.concatenate([part.upper for part in parts]),
            np.concatenate([part.noise for part in parts]),
        )
        return rows.take(np.isfinite(rows.lower) | np.isfinite(rows.upper))

    def __len__(self) -> int:
        return len(self.lower)

    @property
    def owners(self) -> Ints:
        """The row of each entry of the matrix."""
        return np.arange(len(self)).repeat(np.diff(self.matrix.indptr))

    def widened(self, width: int) -> sparse.csr_array:
        """Return the matrix with this many columns."""
        matrix = self.matrix
        return sparse.csr_array((matrix.data, matrix.indices, matrix.indptr), (len(self), width))

    def take(self, which: Ints) -> Rows:
        """Select the rows of an index array or a mask."""
        return Rows(self.matrix[which], self.lower[which], self.upper[which], self.noise[which])

    def misses(self, point: Floats) -> Floats:
        """Measure by how much a point misses each row, as a share of the row's terms there."""
        matrix = self.widened(len(point))
        values, sizes = matrix @ point, abs(matrix) @ np.abs(point)
        miss = np.maximum(self.lower - values, values - self.upper)
        return np.asarray(miss / np.maximum(sizes, tolerances.LEAST_ROW_SIZE))

    def binding(self, point: Floats) -> Bools:
        """Tell which rows have no slack at a point."""
        return self.misses(point) > -tolerances.LINEAR_VIOLATION


@dataclass(frozen=True, eq=False)
class Program:
    """Minimize `cost·x + offset` on the `rows`, with `lower ≤ x ≤ upper` and some x `integer`."""

    cost: Floats
    offset: float
    rows: Rows
    lower: Floats
    upper: Floats
    integer: Bools

    @property
    def binaries(self) -> Ints:
        """The integer columns that may be 0 or 1."""
        return np.flatnonzero(self.integer & (self.lower == 0) & (self.upper == 1))

    def plus(self, *rows: Rows) -> Program:
        """Add rows."""
        return replace(self, rows=Rows.stack(self.rows, *rows))

    def fixed(self, which: Bools, values: Floats) -> Program:
        """Fix the columns of a mask at their entries of `values`."""
        lower, upper = np.where(which, values, [self.lower, self.upper])
        return replace(self, lower=lower, upper=upper)


def safe_bound(program: Program, duals: Floats) -> float:
    """Bound the continuous relaxation by weak duality, whatever the duals are.

    With r = cost - Aᵀy, every feasible x has cost·x ≥ y·sides + r·x, and r·x is bounded over the
    box. Each coefficient stands for a small interval, which covers its rounding. See Neumaier and
    Shcherbina, "Safe bounds in linear and mixed-integer linear programming".
    """
    rows, slack = program.rows, tolerances.LINEAR_ROUNDING
    sides = np.where(duals > 0, rows.lower - rows.noise, rows.upper + rows.noise)
    used = (duals != 0) & np.isfinite(sides) & np.isfinite(duals)
    duals, sides = np.where(used, duals, 0.0), np.where(used, sides, 0.0)
    matrix = rows.widened(len(program.cost))
    reduced = program.cost - duals @ matrix
    doubt = slack * (np.abs(program.cost) + np.abs(duals) @ abs(matrix))
    slopes = np.array([reduced - doubt, reduced + doubt])
    ends = np.where(slopes > 0, program.lower, np.where(slopes < 0, program.upper, 0.0))
    terms = np.concatenate([duals * sides, (slopes * ends).min(axis=0), [program.offset]])
    bound = float(terms.sum() - slack * np.abs(terms).sum())
    return -math.inf if math.isnan(bound) else bound
