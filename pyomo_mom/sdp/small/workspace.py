"""The arrays that the built-in solver's kernels need for one packed SDP."""

import math
from typing import Any, NamedTuple

import numpy as np

from pyomo_mom.base.arrays import Floats, Ints
from pyomo_mom.base.jit import kernel
from pyomo_mom.sdp.small.packed import Numbers, Shape


class Workspace(NamedTuple):
    """As in the built-in solver, vectors have off-diagonal entries times √2."""

    blocks: Ints  # 0, 1, 2, …
    corners: Ints  # Each block's place in the scaling matrices.
    largest: int
    roots: Floats  # 1 for a diagonal entry or an equality, and √2 for any other.
    scaled: Floats  # The nonzeros times the `roots`,
    coefficients: Floats  # and times their squares.
    tail_starts: Ints
    tails: Ints
    fronts: Ints
    panels: Ints  # Each front's place in the factor,
    diagonal: Ints  # each pivot's,
    border: Ints  # and that of each nonzero of a bordered row.
    tasks: Ints
    heights: Ints
    tallest: int
    bordered: Ints  # The blocks that are.
    flops: float  # Of one factorization.
    pairs: float  # Of nonzeros that meet in the Schur complement.


@kernel
def prepare(shape: Shape, numbers: Numbers) -> Workspace:
    """Lay out the Schur complement's tails, the factor's panels and the scaling matrices."""
    count, m, n_fronts = len(shape.sizes), len(numbers.cost), len(shape.signs)
    total, columns = len(numbers.values), shape.columns
    fronts, diagonal = np.empty(m, np.int64), np.empty(m, np.int64)
    panels, heights = np.zeros(n_fronts + 1, np.int64), np.empty(n_fronts, np.int64)
    tasks, tallest, flops = np.empty((n_fronts, 6), np.int64), 0, 0.0
    for k in range(n_fronts):
        width = shape.firsts[k + 1] - shape.firsts[k]
        heights[k] = height = shape.row_starts[k + 1] - shape.row_starts[k]
        tasks[k, 0], tasks[k, 1], tasks[k, 2], tasks[k, 3] = k, 1, width, height
        tasks[k, 4], tasks[k, 5] = width, height
        panels[k + 1], tallest = panels[k] + width * height, max(tallest, height)
        flops += (height**3 - (height - width) ** 3) / 3
        for j in range(width):
            fronts[shape.firsts[k] + j] = k
            diagonal[shape.firsts[k] + j] = panels[k] + j * (height + 1)

    blocks, corners = np.empty(max(count, n_fronts), np.int64), np.zeros(count + 1, np.int64)
    for b in range(len(blocks)):
        blocks[b] = b
    roots, scaled, coefficients = np.empty(len(numbers.constant)), np.empty(total), np.empty(total)
    border, bordered = np.empty(total, np.int64), np.empty(count, np.int64)
    tail_starts, largest, n_bordered = np.zeros(n_fronts + 2, np.int64), 1, 0
    for b in range(count):
        s, multiplier = shape.sizes[b], shape.multipliers[b]
        corners[b + 1], largest = corners[b] + s * s, max(largest, s)
        for i in range(s):
            for j in range(i + 1):
                roots[shape.starts[b] + i * (i + 1) // 2 + j] = 1.0 if i == j else math.sqrt(2.0)
        bordered[n_bordered] = b
        n_bordered += multiplier >= 0
        for k in range(shape.nonzeros[b], shape.nonzeros[b + 1]):
            scaled[k] = numbers.values[k] * roots[shape.entries[k]]
            coefficients[k] = numbers.values[k] * (1 + (shape.down[k] != shape.across[k]))
            if k == shape.nonzeros[b] or fronts[columns[k]] != fronts[columns[k - 1]]:
                tail_starts[fronts[columns[k]] + 2] += shape.summed[b]
            if multiplier >= 0:
                column: Any = np.int64(columns[k])
                j, i = min(column, multiplier), max(column, multiplier)
                low = top = shape.row_starts[fronts[j]] + j - shape.firsts[fronts[j]]
                high = shape.row_starts[fronts[j] + 1]
                while high - low > 1:
                    middle = (low + high) // 2
                    low, high = (middle, high) if shape.rows[middle] <= i else (low, middle)
                border[k] = diagonal[j] + low - top

    for k in range(n_fronts):
        tail_starts[k + 2] += tail_starts[k + 1]
    tails, pairs, run = np.empty((tail_starts[n_fronts + 1], 3), np.int64), 0.0, 0
    for b in range(count):
        end = shape.nonzeros[b + 1]
        for k in range(shape.nonzeros[b], end * shape.summed[b]):
            front = fronts[columns[k]]
            if k == shape.nonzeros[b] or front != fronts[columns[k - 1]]:
                t = tail_starts[front + 1]
                tail_starts[front + 1] += 1
                tails[t, 0], tails[t, 1], tails[t, 2] = k, end, b
            if k == shape.nonzeros[b] or columns[k] != columns[k - 1]:
                run = k
            pairs += (end - k) * (k - run < 3)
    return Workspace(
        blocks,
        corners,
        largest,
        roots,
        scaled,
        coefficients,
        tail_starts,
        tails,
        fronts,
        panels,
        diagonal,
        border,
        tasks,
        heights,
        tallest,
        bordered[:n_bordered],
        flops,
        pairs,
    )
