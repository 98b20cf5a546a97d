"""Ranges of the variables of a moment problem, from duals that leave a gap to a cutoff.

The proof of a bound says that the objective is at least bound + Σ ⟨Z, block⟩, with every summand
nonnegative. So below the cutoff no sum of some of them exceeds the gap. For each variable u in
[-1, 1], the summands that bear on it are bounded below by one quadratic in u. They must be taken
together: an interior-point method spreads what would be one reduced cost in an LP over many.
"""

import math
from typing import Any

import numpy as np

from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats, Ints
from pyomo_mom.base.jit import kernel
from pyomo_mom.sdp.small.packed import Numbers, Shape
from pyomo_mom.sdp.solvers.builtin.cones import cholesky


@kernel
def reduce_ranges(
    shape: Shape, numbers: Numbers, duals: Floats, gap: float, factors: Ints, ranges: Floats
) -> None:
    """Write each variable's least and largest value to `ranges`. They cross if it has none.

    Column j is the moment of the variables `factors[j]`, of which the first is -1 for a first
    moment. Both are -1 for any moment of a higher degree than 2.
    """
    quadratics = np.zeros((ranges.shape[1], 4))  # Of 1, u and u², and the size of their terms.
    _add_scalars(shape, numbers, duals, factors, quadratics)
    _add_matrices(shape, numbers, duals, gap, factors, quadratics)
    for i in range(len(quadratics)):
        c, b, a = quadratics[i, 0], quadratics[i, 1], quadratics[i, 2]
        c -= gap * (1 + tolerances.TIGHTENING_SLACK) + tolerances.NEGLIGIBLE * quadratics[i, 3]
        for side in range(2):
            end, step = 2.0 * side - 1, 0.0
            excess, fall = a + b * end + c, 2 * a + b * end
            if excess > 0:  # The first root, going inwards from this end.
                square = fall * fall - 4 * a * excess
                divisor = fall + math.sqrt(max(square, 0.0))
                step = 3.0 if square < 0 or divisor <= 0 else min(2 * excess / divisor, 3.0)
            step = step * (1 - tolerances.TIGHTENING_SLACK) if step > 0 else 0.0
            ranges[side, i] = end * (1 - step + tolerances.NEGLIGIBLE)


@kernel
def _add_scalars(
    shape: Shape, numbers: Numbers, duals: Floats, factors: Ints, quadratics: Floats
) -> None:
    """Add the rows in one variable, and for each product uv the chords under its rows' sum."""
    products = np.zeros((len(factors), 5))  # Of 1, u, v and uv, and the size of their terms.
    for b in range(shape.n_equalities, len(shape.sizes)):
        first, last = shape.nonzeros[b], shape.nonzeros[b + 1]
        if shape.sizes[b] > 1 or last - first > 3:
            continue
        product, u, v = -1, -1, factors[shape.columns[first], 1]
        for k in range(first, last):
            j: Any = np.int64(shape.columns[k])
            if 0 <= factors[j, 0] != factors[j, 1]:
                product, u, v = j, factors[j, 0], factors[j, 1]
        dual = duals[shape.starts[b]]
        constant = dual * numbers.constant[shape.starts[b]]
        of_u = of_v = top = 0.0
        size = abs(constant)
        for k in range(first, last):
            j, value = np.int64(shape.columns[k]), dual * numbers.values[k]
            size += abs(value)
            if j == product or (product < 0 and factors[j, 0] == v and factors[j, 1] == v):
                top = value
            elif factors[j, 0] < 0 and factors[j, 1] == v:
                of_v = value
            elif factors[j, 0] < 0 and factors[j, 1] == u >= 0:
                of_u = value
            else:
                size = math.inf
        if v >= 0 and size < math.inf and product < 0:
            for k, value in enumerate((constant, of_v, top, size)):
                quadratics[v, k] += value
        elif v >= 0 and size < math.inf:
            for k, value in enumerate((constant, of_u, of_v, top, size)):
                products[product, k] += value
    for j in range(len(products)):
        for side in range(2 if products[j, 4] > 0 else 0):
            own, other, both = products[j, 1 + side], products[j, 2 - side], products[j, 3]
            low = products[j, 0] - own - abs(other - both)
            high = products[j, 0] + own - abs(other + both)
            if min(low, high) >= -tolerances.NEGLIGIBLE * products[j, 4]:
                quadratics[factors[j, side], 0] += (high + low) / 2
                quadratics[factors[j, side], 1] += (high - low) / 2
                quadratics[factors[j, side], 3] += products[j, 4]


@kernel
def _add_matrices(
    shape: Shape, numbers: Numbers, duals: Floats, gap: float, factors: Ints, quadratics: Floats
) -> None:
    """Add the least bᵀZb for a given u in b, for each block b·bᵀ whose corner is 1."""
    counts, lone = np.zeros(len(duals), np.int64), np.zeros(len(duals), np.int64)
    for k in range(len(shape.entries)):
        counts[shape.entries[k]] += 1
        lone[shape.entries[k]] = k
    info = np.empty(1, np.int32)
    for b in range(shape.n_equalities, len(shape.sizes)):
        s, at = shape.sizes[b], shape.starts[b]
        if s == 1 or counts[at] > 0 or numbers.constant[at] != 1:
            continue
        # A ridge keeps the inverse accurate. What it can add on the box is taken off again.
        ridge, r = 1e-3 * gap / s, s - 1
        for i in range(s):
            ridge += tolerances.TIGHTENING_RIDGE * duals[at + i * (i + 3) // 2]
        a, x = np.empty(r * r), np.empty(r)
        for i in range(r):
            for j in range(i + 1):
                a[j * r + i] = duals[at + (i + 1) * (i + 2) // 2 + j + 1] + ridge * (i == j)
        if not cholesky(a, r, info):
            continue
        column = np.empty(r)  # L⁻¹ times Z's first column, where LLᵀ is the rest of Z.
        least = duals[at] - ridge * s
        for i in range(r):
            column[i] = duals[at + (i + 1) * (i + 2) // 2]
            for j in range(i):
                column[i] -= a[j * r + i] * column[j]
            column[i] /= a[i * r + i]
            least -= column[i] * column[i]
        for own in range(r):
            e = at + (own + 1) * (own + 2) // 2
            if counts[e] != 1:
                continue
            moment, slope = shape.columns[lone[e]], numbers.values[lone[e]]
            if factors[moment, 0] >= 0 or factors[moment, 1] < 0:
                continue
            shift, inverse = numbers.constant[e], 0.0
            for i in range(own, r):
                x[i] = i == own
                for j in range(own, i):
                    x[i] -= a[j * r + i] * x[j]
                x[i] /= a[i * r + i]
                shift, inverse = shift + x[i] * column[i], inverse + x[i] * x[i]
            u = factors[moment, 1]  # bᵀZb ≥ least + (slope·u + shift)² / inverse.
            quadratics[u, 0] += least + shift * shift / inverse
            quadratics[u, 1] += 2 * slope * shift / inverse
            quadratics[u, 2] += slope * slope / inverse
            quadratics[u, 3] += duals[at] + (abs(slope) + abs(shift)) ** 2 / inverse
