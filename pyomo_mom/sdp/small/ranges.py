"""Ranges of a packed SDP's variables, from duals that leave a gap to a cutoff.

The proof of a bound says that cost·y ≥ bound + Σ ⟨Z, block⟩, with every summand nonnegative. So
below the cutoff no summand exceeds the gap.
"""

import math

import numpy as np

from pyomo_mom.base import tolerances
from pyomo_mom.base.arrays import Floats, Ints
from pyomo_mom.base.jit import kernel
from pyomo_mom.sdp.small.packed import Numbers, Shape
from pyomo_mom.sdp.solvers.builtin.cones import cholesky


@kernel
def reduce_ranges(
    shape: Shape, numbers: Numbers, duals: Floats, gap: float, names: Ints, ranges: Floats
) -> None:
    """Cut `ranges[:, names[j]]` for each variable j with a name that is not -1.

    A scalar row in one variable bounds it. A block with the corner 1 is taken to be b·bᵀ, with
    entries within [-1, 1], so that bᵀZb ≤ gap is an ellipsoid around its first column.
    """
    gap *= 1 + tolerances.TIGHTENING_SLACK
    counts, lone = np.zeros(len(duals), np.int64), np.zeros(len(duals), np.int64)
    for k in range(len(shape.entries)):
        counts[shape.entries[k]] += 1
        lone[shape.entries[k]] = k
    info = np.empty(1, np.int32)
    for b in range(shape.n_equalities, len(shape.sizes)):
        s, at = shape.sizes[b], shape.starts[b]
        if s == 1:
            if counts[at] == 1 and duals[at] > 0:
                _cut(shape, numbers, lone[at], 0.0, gap / duals[at], names, ranges)
            continue
        if counts[at] > 0 or numbers.constant[at] != 1:
            continue
        # A ridge keeps the inverse accurate. What it can add on the box is added to the gap.
        ridge, r = 1e-3 * gap / s, s - 1
        for i in range(s):
            ridge += tolerances.TIGHTENING_RIDGE * duals[at + i * (i + 3) // 2]
        a, x = np.empty(r * r), np.empty(r)
        for i in range(r):
            for j in range(i + 1):
                a[j * r + i] = duals[at + (i + 1) * (i + 2) // 2 + j + 1] + ridge * (i == j)
        if not cholesky(a, r, info):
            continue
        room = (gap + ridge * s) * (1 + tolerances.TIGHTENING_SLACK)
        column = np.empty(r)  # L⁻¹ times Z's first column, where LLᵀ is the rest of Z.
        for i in range(r):
            column[i] = duals[at + (i + 1) * (i + 2) // 2]
            for j in range(i):
                column[i] -= a[j * r + i] * column[j]
            column[i] /= a[i * r + i]
        for own in range(r):
            e = at + (own + 1) * (own + 2) // 2
            if counts[e] != 1 or names[shape.columns[lone[e]]] < 0:
                continue
            centre = inverse = 0.0
            for i in range(own, r):
                x[i] = i == own
                for j in range(own, i):
                    x[i] -= a[j * r + i] * x[j]
                x[i] /= a[i * r + i]
                centre, inverse = centre - x[i] * column[i], inverse + x[i] * x[i]
            radius = math.sqrt(room * inverse) + tolerances.TIGHTENING_SLACK
            _cut(shape, numbers, lone[e], centre - radius, centre + radius, names, ranges)


@kernel
def _cut(
    shape: Shape, numbers: Numbers, k: int, low: float, high: float, names: Ints, ranges: Floats
) -> None:
    """Take the range of the entry whose only nonzero is k as a range of its variable."""
    name, constant = names[shape.columns[k]], numbers.constant[shape.entries[k]]
    if name >= 0 and low <= high:
        a, b = (low - constant) / numbers.values[k], (high - constant) / numbers.values[k]
        ranges[0, name] = max(ranges[0, name], min(a, b) - tolerances.NEGLIGIBLE)
        ranges[1, name] = min(ranges[1, name], max(a, b) + tolerances.NEGLIGIBLE)
