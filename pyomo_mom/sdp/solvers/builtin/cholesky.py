"""A supernodal Cholesky factorization, in place, of a quasi-definite matrix: K = L·diag(±1)·Lᵀ."""

import math
from itertools import pairwise

import numpy as np

from pyomo_mom.base.arrays import Floats, Ints
from pyomo_mom.base.clock import Clock
from pyomo_mom.base.jit import fast_kernel
from pyomo_mom.base.machine import run_split
from pyomo_mom.sdp.solvers.builtin.front_schedule import plan
from pyomo_mom.sdp.solvers.builtin.lapack import L, N, R, T, call
from pyomo_mom.sdp.solvers.builtin.pattern import Pattern

STRIP = 128
"""Columns of an update that are formed at once, and so stay in the cache until they are added."""

STEP, INVERTED_ROWS = 32, 96
"""Pivots that are taken at once, and the rows past which it pays to invert their factor."""

TINY_FLOPS = 2000
"""Loops factorize such a panel before LAPACK has begun."""

STRETCH = 2e9
"""Flops between looks at the clock."""


class CholeskyFactor:
    """`values` is filled with the lower triangle of K, and `factorize` overwrites it with L."""

    def __init__(self, pattern: Pattern, threads: int, single: bool = False) -> None:
        self.pattern, self.schedule = pattern, plan(pattern, threads)
        self.values: Floats = np.zeros(pattern.corners[-1], np.float32 if single else np.float64)
        rows, parts = pattern.rows, self.schedule.parts
        self._shape = pattern.firsts, rows.starts, rows.items, pattern.corners, pattern.signs
        self._tallest = int(rows.lengths.max(initial=0))
        self._stretches = pattern.flops[self.schedule.tasks[:, 0]].cumsum() // STRETCH
        self._parts = list(pairwise(range(len(parts) + 1)))

    def factorize(self, shift: float, clock: Clock) -> bool:
        """Factorize, with each pivot raised by `shift` times the size of the terms in its sum."""
        pattern, stretches = self.pattern, self._stretches
        summed = np.abs(self.values[pattern.diagonal], dtype=np.float64)
        shape = *self._shape, pattern.fronts, self._tallest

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
        shape = *self._shape, self.schedule.cuts, self._tallest, self.values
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
    strip, places = np.empty(STRIP * tallest, values.dtype), np.empty(tallest, np.uint64)
    info = np.empty(1, np.int32)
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

        whole = tasks[t, 1] and top == width and bottom == height
        tiny = whole and width * height * height <= TINY_FLOPS
        for j in range(width if tiny else 0):
            for c in range(j):
                weight = panel[c * height + j]
                for i in range(j, height):
                    panel[np.uint64(j * height + i)] -= weight * panel[np.uint64(c * height + i)]
            if not panel[j * height + j] > 0:
                return False
            weight = 1 / math.sqrt(panel[j * height + j])
            for i in range(j, height):
                panel[np.uint64(j * height + i)] *= weight

        # Column by column in steps, so that `gemm` does most. It and `trmm` outrun `trsm` by far.
        for j in range(0, width if (tasks[t, 1] or top < bottom) and not tiny else 0, STEP):
            step, pivots = min(STEP, width - j), panel[j * (height + 1) :]
            below, end = (j, max(bottom, width)) if tasks[t, 1] else (top, bottom)
            if j:
                at = panel[below + j * height :]
                shape = (N, T, end - below, step, j, -1.0)
                call("gemm", (*shape, panel[below:], height, panel[j:], height, 1.0, at, height))
            if tasks[t, 1]:
                call("potrf", (L, step, pivots, height, info))
                if info[0] != 0:
                    return False
                below += step
            sizes, at = (R, L, T, N, end - below, step, 1.0), panel[below + j * height :]
            if end - below > INVERTED_ROWS:
                for c in range(step):
                    for i in range(c, step):
                        strip[c * step + i] = pivots[c * height + i]
                call("trtri", (L, N, step, strip, step, info))
                call("trmm", (*sizes, strip, step, at, height))
            elif end > below:
                call("trsm", (*sizes, pivots, height, at, height))

        # Subtract columns of border·borderᵀ from the later fronts that own them.
        own, j, target = rows[starts[k] : starts[k + 1]], tasks[t, 4], -1
        while j < tasks[t, 5]:
            count, tall, left = min(STRIP, tasks[t, 5] - j), height - j, panel[j:]
            call(
                "gemm",
                (N, T, tall, count, width, signs[k], left, height, left, height, 0.0, strip, tall),
            )
            for c in range(count):
                column = own[j + c]
                if fronts[column] != target:
                    target = fronts[column]
                    place = starts[target]
                    for i in range(j + c, height):
                        while rows[place] != own[i]:
                            place += 1
                        places[i] = place - starts[target]
                length = starts[target + 1] - starts[target]
                into = np.uint64(corners[target] + (column - firsts[target]) * length)
                summed[column] += abs(strip[c * tall + c])
                if places[height - 1] - places[j + c] == np.uint64(tall - 1 - c):
                    into += places[j + c]
                    for i in range(tall - c):
                        values[into + np.uint64(i)] -= strip[np.uint64(c * tall + c + i)]
                else:
                    for i in range(c, tall):
                        values[into + places[np.uint64(j + i)]] -= strip[np.uint64(c * tall + i)]
            j += count
    return True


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
    local = np.empty(tallest)
    for turn in range(len(order) * forward):
        k = order[turn]
        width, height = firsts[k + 1] - firsts[k], starts[k + 1] - starts[k]
        for r in range(len(x)):
            for i in range(height):
                local[i] = x[r, np.uint64(rows[np.uint64(starts[k] + i)])] if i < cuts[k] else 0.0
            for j in range(width):
                at = corners[k] + j * height
                value = local[j] / values[at + j]
                local[j] = signs[k] * value
                for i in range(j + 1, height):
                    local[np.uint64(i)] -= value * values[np.uint64(at + i)]
            for i in range(height):
                row = np.uint64(rows[np.uint64(starts[k] + i)])
                if i < cuts[k]:
                    x[r, row] = local[i]
                else:
                    spill[r, row] += local[i]
    for turn in range(len(order) * backward):
        k = order[len(order) - 1 - turn]
        width, height = firsts[k + 1] - firsts[k], starts[k + 1] - starts[k]
        for r in range(len(x)):
            for i in range(height):
                local[i] = x[r, np.uint64(rows[np.uint64(starts[k] + i)])]
            for j in range(width - 1, -1, -1):
                at = corners[k] + j * height
                total = 0.0
                for i in range(j + 1, height):
                    total += local[np.uint64(i)] * values[np.uint64(at + i)]
                x[r, firsts[k] + j] = local[j] = (local[j] - total) / values[at + j]
