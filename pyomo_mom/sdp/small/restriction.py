"""Principal submatrices of an SDP's blocks, without a new symbolic analysis.

The factor's pattern is a chordal graph, and the order of the columns eliminates it with no fill.
Both stay true of the subgraph on any of the columns. So the analysis is filtered, in linear time.
"""

import numpy as np

from pyomo_mom.base.arrays import Bools, Ints
from pyomo_mom.base.jit import kernel
from pyomo_mom.sdp.small.packed import Numbers, Shape


@kernel
def restrict(shape: Shape, numbers: Numbers, kept: Bools) -> tuple[Shape, Numbers, Ints, Ints]:
    """Keep the rows of the blocks that a mask marks, and the variables that occur in them.

    Also returns the old number of each entry and of each column.
    """
    count, width, total = len(shape.sizes), len(numbers.cost), len(numbers.values)
    sizes, multipliers = np.empty(count, np.int64), np.empty(count, np.int64)
    starts, nonzeros = np.zeros(count + 1, np.int64), np.zeros(count + 1, np.int64)
    old_entries, constant = (
        np.empty(len(numbers.constant), np.int64),
        np.empty(len(numbers.constant)),
    )
    places, values = np.empty((4, total), np.uint32), np.empty(total)
    summed = np.empty(count, np.bool_)
    ranks, used = np.empty(len(kept), np.int64), np.zeros(width + 1, np.int64)
    b = e = z = first = n_equalities = 0
    for old in range(count):
        size = 0
        for i in range(shape.sizes[old]):
            ranks[i] = size if kept[first + i] else -1
            size += kept[first + i]
        first += shape.sizes[old]
        if size == 0:
            continue
        for k in range(shape.nonzeros[old], shape.nonzeros[old + 1]):
            i, j = ranks[shape.down[k]], ranks[shape.across[k]]
            if i >= 0 and j >= 0 and numbers.values[k] != 0:
                places[0, z], places[1, z] = e + i * (i + 1) // 2 + j, shape.columns[k]
                places[2, z], places[3, z], values[z] = i, j, numbers.values[k]
                used[shape.columns[k] + 1] = 1
                z += 1
        if z == nonzeros[b]:
            continue
        for i in range(shape.sizes[old]):
            for j in range(i + 1):
                if ranks[i] >= 0 and ranks[j] >= 0:
                    old_entries[e] = shape.starts[old] + i * (i + 1) // 2 + j
                    constant[e] = numbers.constant[old_entries[e]]
                    e += 1
        sizes[b], multipliers[b], summed[b] = size, shape.multipliers[old], shape.summed[old]
        used[multipliers[b] + 1] = multipliers[b] >= 0
        n_equalities += old < shape.n_equalities
        b += 1
        starts[b], nonzeros[b] = e, z

    # `used[j]` becomes the number of columns before j that stay: j's new number.
    old_columns, cost, lower = np.empty(width, np.int64), np.empty(width), np.empty(width)
    for j in range(width):
        old_columns[used[j]], cost[used[j]], lower[used[j]] = j, numbers.cost[j], numbers.lower[j]
        used[j + 1] += used[j]
    for k in range(z):
        places[1, k] = used[places[1, k]]
    for k in range(b):
        multipliers[k] = used[multipliers[k]] if multipliers[k] >= 0 else -1

    firsts, row_starts = (
        np.zeros(len(shape.firsts), np.int64),
        np.zeros(len(shape.firsts), np.int64),
    )
    rows, signs = np.empty(len(shape.rows), np.int64), np.empty(len(shape.signs))
    f = r = 0
    for old in range(len(shape.signs)):
        if used[shape.firsts[old + 1]] > firsts[f]:
            for k in range(shape.row_starts[old], shape.row_starts[old + 1]):
                rows[r] = used[shape.rows[k]]
                r += used[shape.rows[k] + 1] - used[shape.rows[k]]
            signs[f] = shape.signs[old]
            f += 1
            firsts[f], row_starts[f] = used[shape.firsts[old + 1]], r
    m = used[width]
    smaller = Shape(
        n_equalities,
        sizes[:b],
        starts[: b + 1],
        nonzeros[: b + 1],
        multipliers[:b],
        summed[:b],
        places[0][:z],
        places[1][:z],
        places[2][:z],
        places[3][:z],
        firsts[: f + 1],
        row_starts[: f + 1],
        rows[:r],
        signs[:f],
    )
    own = Numbers(cost[:m], values[:z], constant[:e], lower[:m])
    return smaller, own, old_entries[:e], old_columns[:m]
