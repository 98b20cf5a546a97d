"""Triangle, pentagonal and heptagonal inequalities, which hold on the cube [-1, 1]ⁿ.

For an odd number k of signs bᵢ, (Σ bᵢuᵢ)² ≥ 1 at every vertex. So Σ bᵢbⱼuᵢuⱼ over the pairs is at
least (1 - k)/2 there, and being multilinear, on the whole cube. One of the uᵢ may be the constant
1: such triangles are McCormick's inequalities. See Deza and Laurent, "Geometry of cuts and
metrics".
"""

from dataclasses import dataclass

import numpy as np

from pyomo_mom.algebra import monomials as mono
from pyomo_mom.algebra.polynomials import Polynomials
from pyomo_mom.base.arrays import Floats, Ints
from pyomo_mom.base.jit import kernel
from pyomo_mom.relaxation.factors import Factor
from pyomo_mom.relaxation.separators.protocol import (
    LEAST_VIOLATION,
    Moments,
    Separator,
    most_violated,
)
from pyomo_mom.sparsity.layout import Blocks

MOST_VARIABLES = 600
"""Going through all triples of more variables would take longer than the solve."""

STARTS_PER_CUT = 3
"""Larger sets are sought by local search, from this many random starts for each cut wanted."""

CANDIDATES_PER_CUT = 8
"""Triangles are collected up to this many for each cut wanted, and then the weaker half goes."""


@dataclass(frozen=True)
class Hypermetric(Separator):
    """The inequalities on `size` variables."""

    size: int
    lazy = on_cube = True

    @property
    def name(self) -> str:  # type: ignore[override]
        return {3: "triangles", 5: "pentagons", 7: "heptagons"}[self.size]

    def separate(self, moments: Moments, most: int, rng: np.random.Generator) -> Blocks | None:
        """Enumerate triangles, and seek larger sets by exchanging one variable at a time."""
        scaled, variables = moments.scaled, moments.variables
        inside = np.append(np.maximum(-scaled.lower, scaled.upper) <= 1, True)[variables]
        if not self.size <= inside.sum() <= len(inside) <= MOST_VARIABLES:
            return None
        matrix, variables = moments.matrix[np.ix_(inside, inside)], variables[inside]
        if self.size == 3:
            sets: Ints = np.empty((CANDIDATES_PER_CUT * most, 3), np.int64)
            values = _triangles(matrix, sets)
        else:
            keys = rng.random((STARTS_PER_CUT * most, len(variables)))
            sets = 2 * keys.argpartition(self.size - 1)[:, : self.size]
            values = _exchange(np.nan_to_num(matrix, nan=np.inf), sets)
        sets = np.sort(sets[: len(values)], axis=1)
        sets, first = np.unique(sets ^ (sets[:, :1] & 1), axis=0, return_index=True)
        sets = sets[most_violated(values[first], most)]
        return _blocks(variables[sets >> 1], 1 - 2 * (sets & 1)) if len(sets) else None


def _blocks(variables: Ints, signs: Ints) -> Blocks:
    """Write the inequalities. Their provenance interpolates them at the vertices of their cubes."""
    count, size = variables.shape
    left, right = np.triu_indices(size, 1)
    monomials = np.stack([variables[:, left], variables[:, right]], axis=2)
    monomials = np.concatenate([np.full((count, 1, 2), mono.PAD, np.int32), monomials], axis=1)
    values = np.column_stack([np.full(count, size // 2), signs[:, left] * signs[:, right]])
    owners = np.arange(count).repeat(len(left) + 1)
    cuts = Polynomials.collect(owners, monomials.reshape(-1, 2), 1.0 * values.ravel(), count)
    below = (np.arange(1 << size)[:, None] >> np.arange(size)) & 1
    heights = ((signs @ (1 - 2 * below).T) ** 2 - 1) / 2
    constant = variables[:, 0] == mono.PAD
    heights[constant] *= 2 * (1 - below[:, 0])
    owners, corners = heights.nonzero()
    bounds = np.where(variables[owners] < 0, mono.PAD, 2 * variables[owners] + below[corners])
    weights = heights[owners, corners] / 2**size
    return Blocks.scalars(
        cuts, Polynomials.collect(owners, Factor.BOUND.symbols(bounds), weights, count)
    )


@kernel
def _triangles(matrix: Floats, sets: Ints) -> Floats:
    """Fill `sets` with violated triangles, as 2·variable + (sign < 0), and return their values."""
    values, count, limit = np.empty(len(sets)), 0, -LEAST_VIOLATION
    for i in range(len(matrix)):
        for j in range(i):
            a = matrix[i, j]
            for k in range(j if a == a else 0):
                plus, minus = matrix[i, k] + matrix[j, k], matrix[i, k] - matrix[j, k]
                same, opposite = 1 + a - abs(plus), 1 - a - abs(minus)
                if same < limit or opposite < limit:
                    flipped = opposite < same
                    values[count] = opposite if flipped else same
                    sets[count, 0], sets[count, 1] = 2 * i, 2 * j + flipped
                    sets[count, 2] = 2 * k + ((minus if flipped else plus) > 0)
                    count += 1
                    if count == len(sets):
                        limit, count = values.sum() / count, 0
                        for old in range(len(sets)):
                            if values[old] < limit and count < len(sets) - 1:
                                values[count] = values[old]
                                for place in range(3):
                                    sets[count, place] = sets[old, place]
                                count += 1
    return values[:count]


@kernel
def _exchange(matrix: Floats, sets: Ints) -> Floats:
    """Lower each set's value by replacing one member at a time, in place. Absent moments are ∞."""
    n, size = len(matrix), sets.shape[1]
    values, field = np.empty(len(sets)), np.empty(n)
    for s in range(len(sets)):
        own, idle = sets[s], 0
        for turn in range(6 * size):
            field[:] = 0.0
            for member in range(size):
                if member != turn % size:
                    sign, row = 1 - 2 * (own[member] & 1), matrix[own[member] >> 1]
                    for j in range(n):
                        field[j] += sign * row[j]
                    field[own[member] >> 1] = np.inf
            best, gain = own[turn % size], -1.0
            for j in range(n):
                if gain < abs(field[j]) < np.inf:
                    best, gain = 2 * j + (field[j] > 0), abs(field[j])
            idle = idle + 1 if best == own[turn % size] else 0
            own[turn % size] = best
            if idle == size:
                break
        total = float(size // 2)
        for i in range(size):
            for j in range(i):
                total += (1 - 2 * ((own[i] ^ own[j]) & 1)) * matrix[own[i] >> 1, own[j] >> 1]
        values[s] = total if abs(total) < np.inf else np.inf
    return values
