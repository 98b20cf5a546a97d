"""The Schur complement: H[l, j] = Σ over the blocks of ⟨A_l, W A_j W⟩, where W is the metric.

The nonzeros are sorted by block, and then by column of the factor. A *run* is those of one block
and one column. With w_a for a column of W, the nonzero at (a, b) adds w_a w_bᵀ + w_b w_aᵀ to
W A_j W. Each lane takes a run, so that one pass over a block's nonzeros serves many columns of H.
"""

from typing import Any

import numpy as np

from pyomo_mom.base.arrays import Floats, Ints
from pyomo_mom.base.jit import fast_kernel
from pyomo_mom.sdp.solvers.builtin.lanes import load, load_across, store, width_of, zeros_as
from pyomo_mom.sdp.solvers.builtin.lapack import N, T, call

FEW_PAIRS = 150
"""So few pairs of nonzeros are summed before the lanes are laid out."""

BATCH = 64
"""Outer products that are summed by one matrix product."""


@fast_kernel
def schur_columns(
    first: int,
    last: int,
    firsts: Ints,
    starts: Ints,
    rows: Ints,
    panel_corners: Ints,
    fronts: Ints,
    tail_starts: Ints,
    tails: Ints,
    down: Ints,
    across: Ints,
    columns: Ints,
    coefficients: Floats,
    sizes: Ints,
    corners: Ints,
    largest: int,
    tallest: int,
    metric: Floats,
    values: Floats,
) -> None:
    """Fill some columns of the factor with H, from the diagonal down.

    A front has a *tail* of each block that it meets: a row of `tails` holds the first nonzero in
    the front's columns, the block's end, and the block.
    """
    if first == last:
        return
    lanes = width_of(values)
    position = np.empty(len(fronts), np.uint32)  # Of each row within the current front.
    heads, places = np.empty(tallest + 1, np.int64), np.empty(tallest + 1, np.int64)
    total = np.zeros((tallest + lanes) * lanes, values.dtype)
    pairs = np.zeros(2 * largest * lanes, values.dtype)
    room = np.empty(largest * (largest + 2 * BATCH))
    for k in range(fronts[first], fronts[last - 1] + 1):
        low, high = max(first, firsts[k]), min(last, firsts[k + 1])
        height = starts[k + 1] - starts[k]
        origin = panel_corners[k] - firsts[k] * height
        for i in range(origin + low * height, origin + high * height):
            values[np.uint64(i)] = 0.0
        for i in range(height):
            position[np.uint64(rows[np.uint64(starts[k] + i)])] = i

        for t in range(tail_starts[k], tail_starts[k + 1]):
            begin, end = tails[t, 0], tails[t, 1]
            s, corner = sizes[tails[t, 2]], corners[tails[t, 2]]
            while begin < end and columns[np.uint64(begin)] < low:
                begin += 1
            middle = begin
            while middle < end and columns[np.uint64(middle)] < high:
                middle += 1

            if s == 1 or (middle - begin) * (end - begin) <= FEW_PAIRS:
                head: Any = np.uint64(begin)
                for e in range(head, np.uint64(middle)):
                    head = head if columns[e] == columns[head] else e
                    into, weight = np.uint64(origin + columns[e] * height), 0.5 * coefficients[e]
                    a, b = np.uint64(corner + down[e] * s), np.uint64(corner + across[e] * s)
                    both = 2 * metric[a] * metric[b]
                    for f in range(head, np.uint64(end)):
                        if s > 1:
                            p, q = down[f], across[f]
                            both = metric[a + p] * metric[b + q] + metric[a + q] * metric[b + p]
                        values[into + position[columns[f]]] += weight * coefficients[f] * both
                continue

            runs: Any = np.int64(0)  # A literal would compile `_transpose` once more.
            own, last_column = 0, -1
            for f in range(np.uint64(begin), np.uint64(end)):
                heads[np.uint64(runs)], places[np.uint64(runs)] = f, position[columns[f]]
                runs, last_column = runs + (columns[f] != last_column), columns[f]
                own = runs if last_column < high else own
            heads[runs] = end
            for j in range(0, own, lanes):
                count, longest = min(lanes, own - j), 0
                for r in range(j, j + count):
                    longest = max(longest, heads[r + 1] - heads[r])
                tail, held = end - heads[j], heads[j + count] - heads[j]
                nonzeros = heads, j, count, runs, down, across, coefficients, s, corner, metric
                if 5 * longest * tail < count * (500 + s * s + 3 * tail) + held * s * s // 4:
                    _add_in_lanes(*nonzeros, longest, pairs, total)
                else:
                    _add_by_products(*nonzeros, room, total)
                _transpose(total, j, count, runs, places, panel_corners[k], height, values)


@fast_kernel
def _transpose(
    total: Floats,
    first: int,
    count: int,
    runs: int,
    places: Ints,
    corner: int,
    height: int,
    values: Floats,
) -> None:
    """Move the `total` of `count` runs into a panel, whose rows and columns are the `places`."""
    lanes = width_of(total)
    for r in range(first, runs, lanes):
        end = min(r + lanes, runs)
        adjacent = end - r == lanes == places[end - 1] - places[r] + 1
        for lane in range(count):
            into = corner + places[np.uint64(first + lane)] * height
            if adjacent:
                at = into + places[np.uint64(r)]
                store(values, at, load(values, at) + load_across(total, r * lanes + lane))
                continue
            for i in range(max(r, first + lane), end):
                values[np.uint64(into + places[np.uint64(i)])] += total[np.uint64(i * lanes + lane)]
        for i in range(r, end):
            store(total, i * lanes, zeros_as(total))


@fast_kernel
def _add_in_lanes(
    heads: Ints,
    first: int,
    count: int,
    runs: int,
    down: Ints,
    across: Ints,
    coefficients: Floats,
    s: int,
    corner: int,
    metric: Floats,
    longest: int,
    pairs: Floats,
    total: Floats,
) -> None:
    """Add ⟨A_l, W A_j W⟩ to `total[l, j]`, forming only the entries of W A_j W that are needed.

    The j are `count` runs from the `first`, and the l all from there on. Each turn takes one
    nonzero from every j, and lays out its w_a and w_b side by side in `pairs`.
    """
    lanes = width_of(total)
    for turn in range(longest):
        for lane in range(count):
            e, last = heads[np.uint64(first + lane)] + turn, heads[np.uint64(first + lane + 1)] - 1
            own = np.uint64(min(e, last))
            weight = 0.5 * coefficients[own] * (e <= last)
            a, b = corner + down[own] * s, corner + across[own] * s
            for i in range(s):
                pairs[np.uint64(2 * i * lanes + lane)] = weight * metric[np.uint64(a + i)]
                pairs[np.uint64((2 * i + 1) * lanes + lane)] = metric[np.uint64(b + i)]
        for r in range(first, runs):
            inner = load(total, r * lanes)
            for f in range(np.uint64(heads[np.uint64(r)]), np.uint64(heads[np.uint64(r + 1)])):
                p, q = 2 * lanes * down[f], 2 * lanes * across[f]
                both = load(pairs, p) * load(pairs, q + lanes)
                both = both + load(pairs, q) * load(pairs, p + lanes)
                inner = inner + coefficients[f] * both
            store(total, r * lanes, inner)


@fast_kernel
def _add_by_products(
    heads: Ints,
    first: int,
    count: int,
    runs: int,
    down: Ints,
    across: Ints,
    coefficients: Floats,
    s: int,
    corner: int,
    metric: Floats,
    room: Floats,
    total: Floats,
) -> None:
    """Do the same for long runs, where a matrix product is quicker to form all of W A_j W."""
    left, right, product = room, room[BATCH * s :], room[2 * BATCH * s :]
    for lane in range(count):
        begin, end = heads[first + lane], heads[first + lane + 1]
        for done in range(begin, end, BATCH):
            batch = min(BATCH, end - done)
            for k in range(batch):
                a, b = corner + down[done + k] * s, corner + across[done + k] * s
                for i in range(s):
                    left[np.uint64(k * s + i)] = coefficients[done + k] * metric[np.uint64(a + i)]
                    right[np.uint64(k * s + i)] = metric[np.uint64(b + i)]
            keep = 1.0 if done > begin else 0.0
            call("gemm", (N, T, s, s, batch, 0.5, left, s, right, s, keep, product, s))
        for r in range(first + lane, runs):
            inner = 0.0
            for f in range(np.uint64(heads[r]), np.uint64(heads[r + 1])):
                p, q = np.int64(down[f]), np.int64(across[f])
                both = product[np.uint64(p * s + q)] + product[np.uint64(q * s + p)]
                inner += coefficients[f] * both
            total[r * width_of(total) + lane] += inner
