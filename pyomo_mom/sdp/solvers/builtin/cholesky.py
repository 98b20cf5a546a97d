"""A supernodal Cholesky factorization, in place, of a quasi-definite matrix: K = L·diag(±1)·Lᵀ."""

from itertools import pairwise

import numpy as np

from pyomo_mom.base.arrays import Floats, Ints
from pyomo_mom.base.clock import Clock
from pyomo_mom.base.jit import fast_kernel
from pyomo_mom.base.machine import run_split
from pyomo_mom.sdp.solvers.builtin.front_schedule import plan
from pyomo_mom.sdp.solvers.builtin.lanes import width_of
from pyomo_mom.sdp.solvers.builtin.lapack import L, N, T, call
from pyomo_mom.sdp.solvers.builtin.pattern import PANEL_WIDTH, Pattern
from pyomo_mom.sdp.solvers.builtin.tiles import (
    factorize_rows,
    outer_product,
    substitute_down,
    substitute_up,
)

SMALL_BORDER = 64
"""With more rows than this, `gemm` forms a front's update faster than its own tiles do."""

STRETCH = 2e9
"""Flops between looks at the clock."""


class CholeskyFactor:
    """`values` is filled with the lower triangle of K, and `factorize` overwrites it with L."""

    def __init__(self, pattern: Pattern, threads: int, single: bool = False) -> None:
        self.pattern, self.schedule = pattern, plan(pattern, threads)
        self.values: Floats = np.zeros(pattern.corners[-1], np.float32 if single else np.float64)
        rows, parts = pattern.rows, self.schedule.parts
        self._shape = pattern.firsts, rows.starts, rows.items, pattern.corners, pattern.signs
        self._stretches = pattern.flops[self.schedule.tasks[:, 0]].cumsum() // STRETCH
        self._parts = list(pairwise(range(len(parts) + 1)))

    def factorize(self, shift: float, clock: Clock) -> bool:
        """Factorize, with each pivot raised by `shift` times the size of the terms in its sum."""
        pattern, stretches = self.pattern, self._stretches
        summed = np.abs(self.values[pattern.diagonal], dtype=np.float64)
        shape = *self._shape, pattern.fronts, pattern.tallest

        def work(first: int, last: int) -> bool:
            while first < last:
                end = min(last, int(stretches.searchsorted(stretches[first], "right")))
                if not eliminate_fronts(
                    self.schedule.tasks[first:end], shift, *shape, self.values, summed
                ):
                    return False
                if stretches[-1]:
                    clock.check()
                first = end
            return True

        return all(all(run_split(work, ranges)) for ranges in self.schedule.phases)

    def solve(self, x: Floats) -> None:
        """Overwrite each row of x with K⁻¹ times it."""
        parts, subtrees = self.schedule.parts, self._parts[:-1]
        shape = *self._shape, self.schedule.cuts, self.pattern.tallest, self.values
        spills = np.zeros((len(parts), *x.shape)) if subtrees else x[None]

        def work(part: int, _: int, forward: bool, backward: bool) -> None:
            substitute(parts[part], forward, backward, *shape, x, spills[part])

        if subtrees:
            run_split(work, subtrees, True, False)
            x += spills[:-1].sum(axis=0)
        work(*self._parts[-1], True, True)
        if subtrees:
            run_split(work, subtrees, False, True)


@fast_kernel
def eliminate_fronts(
    tasks: Ints,
    shift: float,
    firsts: Ints,
    starts: Ints,
    rows: Ints,
    corners: Ints,
    signs: Floats,
    fronts: Ints,
    tallest: int,
    values: Floats,
    summed: Floats,
) -> bool:
    """Do some tasks of a `FrontSchedule`. False if a pivot has the wrong sign."""
    lanes, widest = width_of(values), 0
    for t in range(len(tasks)):
        widest = max(widest, firsts[tasks[t, 0] + 1] - firsts[tasks[t, 0]])
    room = tallest + 2 * lanes
    tiles, places = np.empty(widest * room + lanes, values.dtype), np.empty(tallest, np.uint64)
    strip = np.empty(min(PANEL_WIDTH, room) * room, values.dtype)
    for t in range(len(tasks)):
        k, top, bottom = tasks[t, 0], tasks[t, 2], tasks[t, 3]
        width, height = firsts[k + 1] - firsts[k], starts[k + 1] - starts[k]
        panel = values[corners[k] : corners[k + 1]]
        if tasks[t, 1]:
            if signs[k] < 0:
                for i in range(len(panel)):
                    panel[i] = -panel[i]
            for j in range(width):
                size = summed[firsts[k] + j]
                panel[j * (height + 1)] += shift * size if size > 0 else 1e6 * shift
        if (tasks[t, 1] or top < bottom) and not factorize_rows(
            panel, width, height, 0 if tasks[t, 1] else top, max(bottom, width), tiles
        ):
            return False

        # Subtract columns of border·borderᵀ from the later fronts that own them.
        own, j, end, target = starts[k], tasks[t, 4], tasks[t, 5], -1
        small = tasks[t, 1] and bottom == height and height - width <= SMALL_BORDER
        while j < end:
            count, tall, skip = min(PANEL_WIDTH, end - j), height - j, 0
            column = rows[own + j]
            owner = fronts[column]
            length, within = starts[owner + 1] - starts[owner], column - firsts[owner]
            if small:
                skip = j % lanes
                tall += skip + -height % lanes
                outer_product(tiles, width, j - skip, tall, signs[k], strip)
            elif length - within > tall:
                _add_product(panel[j:], width, height, tall, count, signs[k], 0.0, strip, tall)
            else:  # The owner has just these rows, so the product goes straight to its place.
                count = min(count, firsts[owner + 1] - column)
                place = values[corners[owner] + within * (length + 1) :]
                for c in range(count):
                    strip[c] = place[c * (length + 1)]
                _add_product(panel[j:], width, height, tall, count, -signs[k], 1.0, place, length)
                for c in range(count):
                    summed[column + c] += abs(strip[c] - place[c * (length + 1)])
                j += count
                continue
            for c in range(j, j + count):
                column, at = rows[own + c], (skip + c - j) * tall + skip - j
                if fronts[column] != target:
                    target = fronts[column]
                    found = starts[target]
                    for i in range(c, height):
                        while rows[np.uint64(found)] != rows[np.uint64(own + i)]:
                            found += 1
                        places[np.uint64(i)] = found - starts[target]
                length = starts[target + 1] - starts[target]
                into = np.uint64(corners[target] + (column - firsts[target]) * length)
                summed[column] += abs(strip[at + c])
                for i in range(c, height):
                    values[into + places[np.uint64(i)]] -= strip[np.uint64(at + i)]
            j += count
    return True


@fast_kernel
def _add_product(
    b: Floats,
    width: int,
    height: int,
    tall: int,
    count: int,
    sign: float,
    keep: float,
    out: Floats,
    length: int,
) -> None:
    """Add the first `count` columns of ±B Bᵀ, from the diagonal down, to `keep` times `out`."""
    call("syrk", (L, N, count, width, sign, b, height, keep, out, length))
    factors = sign, b[count:], height, b, height
    call("gemm", (N, T, tall - count, count, width, *factors, keep, out[count:], length))


@fast_kernel
def substitute(
    order: Ints,
    forward: bool,
    backward: bool,
    firsts: Ints,
    starts: Ints,
    rows: Ints,
    corners: Ints,
    signs: Floats,
    cuts: Ints,
    tallest: int,
    values: Floats,
    x: Floats,
    spill: Floats,
) -> None:
    """Substitute through some fronts. What they owe to rows past their cuts goes to `spill`."""
    room = tallest + width_of(values)
    local = np.zeros(len(x) * room, values.dtype)
    for turn in range(len(order) * forward):
        k = order[turn]
        width, height = firsts[k + 1] - firsts[k], starts[k + 1] - starts[k]
        for r in range(len(x)):
            for i in range(height):
                row = np.uint64(rows[np.uint64(starts[k] + i)])
                local[np.uint64(r * room + i)] = x[r, row] if i < cuts[k] else 0.0
        substitute_down(values, corners[k], width, height, local, room)
        for r in range(len(x)):
            for i in range(height):
                row = np.uint64(rows[np.uint64(starts[k] + i)])
                value = local[np.uint64(r * room + i)]
                if i < cuts[k]:
                    x[r, row] = signs[k] * value if i < width else value
                else:
                    spill[r, row] += value
    for turn in range(len(order) * backward):
        k = order[len(order) - 1 - turn]
        width, height = firsts[k + 1] - firsts[k], starts[k + 1] - starts[k]
        for r in range(len(x)):
            for i in range(height):
                local[np.uint64(r * room + i)] = x[r, np.uint64(rows[np.uint64(starts[k] + i)])]
        substitute_up(values, corners[k], width, height, local, room)
        for r in range(len(x)):
            for j in range(width):
                x[r, np.uint64(firsts[k] + j)] = local[np.uint64(r * room + j)]
